encryptionsalt: v1:KRZc9tPBqkQ=:v1:PbsGVzrMGOEKnwqH:Mw87CpdkJkpHkNh9wDH8q5RW6qCvTg==
config:
  shop:port: "8083"
  shop:redisPassword:
    secure: v1:2MxdfU33ss46LFv7:MKIFtKtri4hEh1PH6j55PnTdLSeBjVFjK0QIyvogH8Vk6UkWEVgZc1/i
  berth:allowedBranches: [production]
  berth:allowUncommittedChanges: false
  berth:preflight: ["npm run test:unit"]
