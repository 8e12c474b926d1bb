package fleet

import (
	"context"
	_ "embed"
	"fmt"
	"strconv"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/herdgate/herdgate/internal/storage/purgelog"
	"github.com/herdgate/herdgate/internal/storage/redis"
)

// maxLogBytes bounds the records of the log in Redis, as purgelog.Capacity bounds their number.
const maxLogBytes = 8 << 20

var (
	//go:embed sync.lua
	syncSource string
	syncScript = goredis.NewScript(syncSource)
)

// syncReply is the answer of sync.lua.
type syncReply struct {
	epoch, head uint64
	// records follow the position from.
	from    uint64
	records []string
	// microseconds is Redis's clock.
	microseconds int64
	// settling is true while replicas may be missing from others.
	settling bool
	// shares has one member for each active demand that was sent.
	shares []int
	// wanted has the ids of the named limits under which other replicas have work.
	wanted string
	// others has the id of each other replica, and confirmed its position.
	others    []string
	confirmed []int64
	// refusal is why Redis would not tell the others at once, or empty.
	refusal string
}

func (r syncReply) caughtUp() bool { return r.from+uint64(len(r.records)) >= r.head }

// call runs sync.lua once.
func (f *Fleet) call(ctx context.Context, demands demands, records []string) (syncReply, error) {
	timeout := redis.ReadTimeout
	if !f.up.Load() {
		timeout = probeTimeout
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	head := f.log.Head()
	arguments := []any{
		f.id, strconv.FormatUint(head.Epoch, 16), head.Sequence, f.lastRecord, randomID(),
		f.redis.Channel(), purgelog.Capacity, maxLogBytes, memberTime.Milliseconds(), trustWindow.Milliseconds(),
		demands.String(), strings.Join(f.others, " "), demands.resting,
	}
	for _, record := range records {
		arguments = append(arguments, record)
	}
	before := f.options.Now()
	fields, err := f.redis.Control(ctx, syncScript, f.keys(), arguments...)
	if err != nil {
		return syncReply{}, err
	}
	reply, ok := parseSyncReply(fields)
	if !ok || len(reply.shares) != len(demands.active) {
		return syncReply{}, fmt.Errorf("the fleet's state in Redis is unreadable; delete the key %s", f.keys()[0])
	}
	f.redis.NoteScriptError(reply.refusal)
	f.setClock(reply.microseconds*1000, before, f.options.Now())
	return reply, nil
}

func parseSyncReply(fields []string) (reply syncReply, ok bool) {
	const fixed = 5
	if len(fields) < fixed {
		return reply, false
	}
	var settling int64
	if _, err := fmt.Sscanf(fields[0], "%x %d %d %d %d", &reply.epoch, &reply.head, &reply.from, &reply.microseconds, &settling); err != nil {
		return reply, false
	}
	reply.settling, reply.refusal, reply.wanted, reply.records = settling > 0, fields[3], fields[4], fields[fixed:]
	for text := range strings.FieldsSeq(fields[1]) {
		share, err := strconv.Atoi(text)
		if err != nil {
			return reply, false
		}
		reply.shares = append(reply.shares, share)
	}
	for member := range strings.FieldsSeq(fields[2]) {
		id, position, _ := strings.Cut(member, "=")
		confirmed, _ := strconv.ParseInt(position, 10, 64) // unreadable confirms nothing
		reply.others, reply.confirmed = append(reply.others, id), append(reply.confirmed, confirmed)
	}
	return reply, true
}
