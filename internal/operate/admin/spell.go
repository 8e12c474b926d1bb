package admin

import (
	"fmt"
	"strconv"
	"time"
)

func spellSeconds(seconds float64) string {
	return spell(time.Duration(seconds * float64(time.Second)))
}

// spell writes a duration in its two largest units, such as "2h 5m".
func spell(duration time.Duration) string {
	const day = 24 * time.Hour
	duration = max(duration, 0).Round(100 * time.Millisecond)
	if duration < 10*time.Second {
		return strconv.FormatFloat(float64(duration.Milliseconds())/1000, 'f', -1, 64) + "s"
	}
	pair := func(large time.Duration, largeName string, small time.Duration, smallName string) string {
		if rest := duration % large / small; rest > 0 {
			return fmt.Sprintf("%d%s %d%s", duration/large, largeName, rest, smallName)
		}
		return fmt.Sprintf("%d%s", duration/large, largeName)
	}
	duration = duration.Round(time.Second)
	switch {
	case duration >= day:
		return pair(day, "d", time.Hour, "h")
	case duration >= time.Hour:
		return pair(time.Hour, "h", time.Minute, "m")
	case duration >= time.Minute:
		return pair(time.Minute, "m", time.Second, "s")
	default:
		return fmt.Sprintf("%ds", duration/time.Second)
	}
}
