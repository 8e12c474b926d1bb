package store

import (
	_ "embed"

	"github.com/redis/go-redis/v9"
)

var (
	//go:embed scripts/claim.lua
	claimSource string
	//go:embed scripts/renew.lua
	renewSource string
	//go:embed scripts/finish.lua
	finishSource string
	//go:embed scripts/sync.lua
	syncSource string

	claimScript  = redis.NewScript(claimSource)
	renewScript  = redis.NewScript(renewSource)
	finishScript = redis.NewScript(finishSource)
	syncScript   = redis.NewScript(syncSource)
)
