// The plain run needs no Docker.
module.exports = { testPathIgnorePatterns: ["/node_modules/", "\\.docker\\.test\\.js$"] };
