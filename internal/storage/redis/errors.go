package redis

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

const (
	// problemLife is how long after its last error a kind is listed by Problems.
	problemLife = time.Minute
	// logAgain is how long a kind must have been absent to be logged again.
	logAgain = 10 * time.Minute
)

// errorKind is a class of errors with one remedy. Its name is a metric label.
type errorKind struct {
	name string
	// signs are parts of the error's text, any one of which identifies it.
	signs  []string
	remedy string
	// tolerated is how many may occur in a row, less than problemLife apart, before they are a problem.
	tolerated int
}

const (
	kindTryAgain   = "tryagain"
	kindTimeout    = "timeout"
	kindConnection = "connection"
	kindOther      = "other"
)

// The first kind with a matching sign counts. Inside a script, Redis words some refusals differently.
var errorKinds = []errorKind{
	{name: "oom", signs: []string{"OOM "},
		remedy: "Redis is full, so each replica fetches for itself. Set maxmemory-policy to allkeys-lru, or raise maxmemory."},
	{name: "moved", signs: []string{"MOVED ", "ASK ", "CROSSSLOT ", "SELECT is not allowed in cluster mode"},
		remedy: "This server is a Redis Cluster node. Add ?cluster=true to REDIS_URL, and use no database number."},
	{name: "topology", signs: []string{"cluster support disabled", errUnknownMaster.Error(), "unknown command", "unknown subcommand", "DB index is out of range"},
		remedy: "REDIS_URL does not fit this server. Check the port and database; master_name is only for sentinels, and addr or cluster=true for a Cluster. EVAL and EVALSHA must be enabled."},
	{name: "readonly", signs: []string{"READONLY ", "MASTERDOWN "},
		remedy: "This server is a Redis replica. Point REDIS_URL at the master, or at the sentinels with master_name."},
	{name: "auth", signs: []string{"NOAUTH ", "WRONGPASS ", "ERR AUTH ", "DENIED "},
		remedy: "Redis does not accept the credentials. Correct the user and password in REDIS_URL."},
	{name: "noperm", signs: []string{"NOPERM ", "user executing the script", "ACL failure"},
		remedy: "The Redis user lacks a permission. ACL LOG names it, and docs/fleet.md lists all that are needed."},
	{name: "loading", signs: []string{"LOADING "},
		remedy: "Redis is loading its data. Wait, or turn persistence off: herdgate needs none."},
	{name: "clusterdown", signs: []string{"CLUSTERDOWN ", "cluster is down"},
		remedy: "The Redis Cluster has a slot without a master. Restore or fail over that shard."},
	{name: "misconf", signs: []string{"MISCONF "},
		remedy: "Redis refuses writes because it cannot save to disk. Repair the disk, or turn persistence off: herdgate needs none."},
	{name: "busy", signs: []string{"BUSY "},
		remedy: "Another client's script is blocking Redis. End it with SCRIPT KILL or FUNCTION KILL."},
	{name: "noreplicas", signs: []string{"NOREPLICAS "},
		remedy: "Redis has fewer replicas than min-replicas-to-write. Restore one, or lower that setting."},
	{name: "wrongtype", signs: []string{"WRONGTYPE "},
		remedy: "Another program uses herdgate's keys. Delete them, or choose another NAMESPACE."},
	{name: kindTryAgain, signs: []string{"TRYAGAIN ", "non local key"}, tolerated: 20,
		remedy: "A Cluster slot is being migrated. If that has stalled, finish it with redis-cli --cluster fix."},
	{name: "tls", signs: []string{"tls: ", "x509: "},
		remedy: "TLS to Redis fails. Each node needs a certificate for its own name or address; for a private CA, set SSL_CERT_FILE."},
	{name: kindTimeout, tolerated: 10,
		remedy: "Redis or one of its nodes answers late or not at all. Check the network, SLOWLOG, and this replica's CPU."},
	// At maxclients, Redis resets the connection, and its reply is usually lost.
	{name: kindConnection, signs: []string{"max number of clients"}, tolerated: 10,
		remedy: "Redis or one of its nodes refuses or drops connections. Check that it runs, its maxclients, and the address and scheme in REDIS_URL."},
	{name: kindOther,
		remedy: "Redis gave an unexpected reply. See the error in herdgate's log, and Redis's own log."},
}

func kindOf(err error) *errorKind {
	text, fallback := err.Error(), kindConnection
	switch {
	case IsTimeout(err):
		fallback = kindTimeout
	case IsReply(err), errors.Is(err, errUnexpectedReply):
		fallback = kindOther
	}
	return &errorKinds[slices.IndexFunc(errorKinds, func(kind errorKind) bool {
		return kind.name == fallback || slices.ContainsFunc(kind.signs, func(sign string) bool { return strings.Contains(text, sign) })
	})]
}

// IsReply reports whether Redis answered, if only to refuse.
func IsReply(err error) bool {
	_, reply := errors.AsType[goredis.Error](err)
	return reply
}

// IsTimeout reports whether err is a time-out.
func IsTimeout(err error) bool {
	network, ok := errors.AsType[net.Error](err)
	return ok && network.Timeout()
}

// IsTryAgain reports whether a command failed because its Cluster slot is being migrated.
func IsTryAgain(err error) bool { return err != nil && kindOf(err).name == kindTryAgain }

// scriptError is the reply to a command that failed inside a script which went on.
type scriptError string

func (e scriptError) Error() string { return string(e) }
func (scriptError) RedisError()     {}

// redactedError leaves out the arguments that Redis quotes from an unknown command. They may hold a password.
type redactedError struct{ cause error }

func (e redactedError) Unwrap() error { return e.cause }

func (e redactedError) Error() string {
	text, _, _ := strings.Cut(e.cause.Error(), ", with args")
	return text
}

// Problem is a kind of error that has occurred in the last minute.
type Problem struct {
	Kind, Remedy string
	AgeSeconds   float64
}

// errorTally counts errors by kind, and logs each kind once for as long as it lasts.
type errorTally struct {
	logger *slog.Logger
	mutex  sync.Mutex
	kinds  map[string]kindTally
}

type kindTally struct {
	total uint64
	inRow int
	// last is the time of the last error, and lastProblem that of the last one that was not tolerated.
	last, lastProblem time.Time
}

// note counts a command's error, and returns it in a form that is safe to show.
func (t *errorTally) note(err error) error {
	if err == nil || errors.Is(err, goredis.Nil) || errors.Is(err, context.Canceled) || errors.Is(err, goredis.ErrClosed) {
		return err
	}
	err = redactedError{err}
	kind := kindOf(err)
	isNew := t.count(kind)
	if isNew {
		t.logger.Warn("Redis commands fail", "kind", kind.name, "error", err, "remedy", kind.remedy)
	}
	return err
}

func (t *errorTally) count(kind *errorKind) (isNew bool) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	now, tally := time.Now(), t.kinds[kind.name]
	if now.Sub(tally.last) > problemLife {
		tally.inRow = 0
	}
	tally.total, tally.inRow, tally.last = tally.total+1, tally.inRow+1, now
	if tally.inRow > kind.tolerated {
		isNew, tally.lastProblem = now.Sub(tally.lastProblem) > logAgain, now
	}
	t.kinds[kind.name] = tally
	return isNew
}

// NoteScriptError counts the text of an error that a script caught and returned, unless it is empty.
func (t *Tier) NoteScriptError(text string) {
	if text != "" {
		_ = t.errors.note(scriptError(text))
	}
}

// Errors returns the count of every kind of error, and the kinds that are a problem now.
func (t *Tier) Errors() (counts map[string]uint64, problems []Problem) { return t.errors.snapshot() }

func (t *errorTally) snapshot() (counts map[string]uint64, problems []Problem) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	counts = make(map[string]uint64, len(errorKinds))
	for _, kind := range errorKinds {
		tally := t.kinds[kind.name]
		counts[kind.name] = tally.total
		if time.Since(tally.lastProblem) <= problemLife {
			problems = append(problems, Problem{Kind: kind.name, Remedy: kind.remedy, AgeSeconds: time.Since(tally.lastProblem).Seconds()})
		}
	}
	return counts, problems
}
