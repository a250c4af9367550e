encryptionsalt: v1:7IgP5UEZdoE=:v1:pqNfWEvGxNvUqNvQ:bnL1b8n0AVn2m9ABFeqy4tEBxlyUgQ==
config:
  shop:port: "8082"
  shop:redisPassword:
    secure: v1:R7YYTY7e91e417GI:UBDzXntmkaOL/tQMuONioCBEK1QB7PQzU3j7T1aNauYo/BDbvQE=
  berth:allowedBranches: [accept, main]
  berth:allowUncommittedChanges: false
