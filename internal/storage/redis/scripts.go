package redis

import (
	_ "embed"

	goredis "github.com/redis/go-redis/v9"
)

var (
	//go:embed scripts/claim.lua
	claimSource string
	//go:embed scripts/renew.lua
	renewSource string
	//go:embed scripts/finish.lua
	finishSource string

	claimScript  = goredis.NewScript(claimSource)
	renewScript  = goredis.NewScript(renewSource)
	finishScript = goredis.NewScript(finishSource)
)
