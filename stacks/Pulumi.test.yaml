encryptionsalt: v1:mE+VnjTaLsQ=:v1:x6oI0LZIk+TVe0g1:4jE6i4KovkFyS3i0pbVznpwG0LuRwA==
config:
  shop:port: "8081"
  shop:redisPassword:
    secure: v1:tOKpBo29cDwZlpFB:RP2BxZpbP5V+WqNPapLKfxpm0i++vX5x6E6oR+4GKWh3Sqad
  berth:allowedBranches: ["*"]
  berth:allowUncommittedChanges: true
