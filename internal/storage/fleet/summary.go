package fleet

import (
	"context"
	"encoding/json"
	"slices"
	"strconv"

	goredis "github.com/redis/go-redis/v9"

	"github.com/herdgate/herdgate/internal/storage/purgelog"
)

const (
	// A summary is compacted and published after this many records, or bytes of them. The log in Redis holds several times as much.
	summaryInterval      = 10_000
	summaryIntervalBytes = maxLogBytes / 4
	// maxSummaryBytes bounds the records that a compacted summary keeps.
	maxSummaryBytes = 256 << 10
)

// summary is the fleet's log with only the last of each repeated purge. The log in Redis is a list that every release
// reads by position, so repeats cannot be taken out of it, and a flood of writes to one URL pushes all else out.
// A replica that finds the log trimmed reads the summary in its place, and so can still use the older entries in Redis.
type summary struct {
	epoch uint64
	// records stand for all those after the position floor. They are in the log's order.
	floor   uint64
	records []numberedRecord
	// added and addedBytes count the records since the last compaction.
	added, addedBytes int
}

type numberedRecord struct {
	Position uint64 `json:"p"`
	Record   []byte `json:"r"`
}

func (s *summary) restart(at purgelog.Position) { *s = summary{epoch: at.Epoch, floor: at.Sequence} }

func (s *summary) add(position uint64, record string) {
	s.records = append(s.records, numberedRecord{position, []byte(record)})
	s.added, s.addedBytes = s.added+1, s.addedBytes+len(record)
}

// compact keeps the last of each repeated record, and of those the newest that fit.
func (s *summary) compact() {
	var kept []numberedRecord
	seen, bytes := map[string]bool{}, 0
	for _, r := range slices.Backward(s.records) {
		subject := purgelog.Subject(string(r.Record))
		if seen[subject] {
			continue
		}
		seen[subject], bytes = true, bytes+len(r.Record)
		if bytes > maxSummaryBytes {
			s.floor = r.Position
			break
		}
		kept = append(kept, r)
	}
	slices.Reverse(kept)
	s.records, s.added, s.addedBytes = kept, 0, 0
}

// The summary in Redis is a hash. One that reaches further back is kept for as long as its replica renews it.
var (
	writeSummaryScript = goredis.NewScript(`
local old = redis.call('HMGET', KEYS[1], 'epoch', 'floor', 'head')
if old[1] ~= ARGV[1] or tonumber(old[2]) >= tonumber(ARGV[2]) or tonumber(old[3]) + 2 * tonumber(ARGV[5]) < tonumber(ARGV[3]) then
  redis.call('HSET', KEYS[1], 'epoch', ARGV[1], 'floor', ARGV[2], 'head', ARGV[3], 'records', ARGV[4])
  redis.call('EXPIRE', KEYS[1], 7 * 24 * 3600)
end
return {}`)
	readSummaryScript = goredis.NewScript(`
local found = redis.call('HMGET', KEYS[1], 'epoch', 'floor', 'head', 'records')
return found[1] == ARGV[1] and {found[2], found[3], found[4]} or {}`)
)

func (f *Fleet) summaryKey() []string { return []string{f.redis.Namespace() + ":{log}:summary"} }

// publishSummary writes the summary to Redis when that is due, if repeats make up most of what it stands for.
func (f *Fleet) publishSummary(ctx context.Context) {
	s, head := &f.summary, f.log.Head().Sequence
	if s.added < summaryInterval && s.addedBytes < summaryIntervalBytes {
		return
	}
	s.compact()
	if head-s.floor < 2*uint64(len(s.records)) {
		return
	}
	records, _ := json.Marshal(s.records) // numbers and bytes always encode
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	// After a failure the last summary stays, and the next is written before the log has moved past that one.
	_, _ = f.redis.Control(ctx, writeSummaryScript, f.summaryKey(), strconv.FormatUint(s.epoch, 16), s.floor, head, records, summaryInterval)
}

// readSummary returns what is known of the records that have been trimmed from the log before reply.from.
// Without a summary that reaches that far, its floor is reply.from.
func (f *Fleet) readSummary(ctx context.Context, reply syncReply) summary {
	none := summary{floor: reply.from}
	if reply.from == 0 {
		return none
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	fields, err := f.redis.Control(ctx, readSummaryScript, f.summaryKey(), strconv.FormatUint(reply.epoch, 16))
	if err != nil || len(fields) != 3 {
		return none
	}
	var found summary
	floor, floorErr := strconv.ParseUint(fields[0], 10, 64)
	head, headErr := strconv.ParseUint(fields[1], 10, 64)
	recordsErr := json.Unmarshal([]byte(fields[2]), &found.records)
	if floorErr != nil || headErr != nil || recordsErr != nil || floor > reply.from || head < reply.from {
		return none
	}
	found.floor = floor
	return found
}

// applySummary brings this replica's log up to the position upTo. The summary's later records are still in the fleet's log.
func (f *Fleet) applySummary(trimmed summary, upTo uint64) {
	for _, r := range trimmed.records {
		if r.Position > f.log.Head().Sequence && r.Position <= upTo {
			f.log.AdvanceTo(r.Position - 1)
			f.applyRecord(string(r.Record))
		}
	}
	f.log.AdvanceTo(upTo)
	f.lastRecord = ""
}
