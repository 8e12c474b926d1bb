package redis

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

const (
	sentinelPoll = 250 * time.Millisecond
	// Once in this many polls a sentinel is also asked for the other sentinels.
	pollsPerDiscovery = 20
	// reportLife is how long a sentinel's answer counts.
	reportLife = 5 * time.Second
	// forgetSentinel is how long one that is not in the URL is polled without an answer.
	forgetSentinel = time.Minute
	maxSentinels   = 16
)

var errUnknownMaster = errors.New("the sentinel does not know this master_name")

// sentinels follows a master by asking every sentinel, each in a goroutine of
// its own. go-redis's failover client asks only one, and waits for it while it is silent.
type sentinels struct {
	options *goredis.FailoverOptions
	dialer  *dialer
	// moved is called with each new address of the master, and failed with each error.
	moved  func(address string)
	failed func(error)

	polls  sync.WaitGroup
	cancel context.CancelFunc

	mutex sync.Mutex
	// reports has an element for each sentinel that is being polled.
	reports map[string]report
	master  string
}

// report is a sentinel's last answer. Of two, the one with the higher epoch describes the later failover.
type report struct {
	master string
	epoch  uint64
	at     time.Time
}

func (s *sentinels) start() {
	var ctx context.Context
	ctx, s.cancel = context.WithCancel(context.Background())
	s.reports = map[string]report{}
	for _, address := range s.options.SentinelAddrs {
		s.add(ctx, address, true)
	}
}

// stop returns when moved will not be called again.
func (s *sentinels) stop() {
	s.cancel()
	s.polls.Wait()
}

func (s *sentinels) add(ctx context.Context, address string, inURL bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if _, known := s.reports[address]; !known && (inURL || len(s.reports) < maxSentinels) {
		s.reports[address] = report{}
		s.polls.Go(func() { s.poll(ctx, address, inURL) })
	}
}

func (s *sentinels) poll(ctx context.Context, address string, inURL bool) {
	client := s.dialer.serverClient(sentinelOptions(s.options, address), dataPoolSize)
	closeClient := func() { _ = client.Close() } // it is being given up either way
	defer closeClient()
	defer context.AfterFunc(ctx, closeClient)()
	ticker := time.NewTicker(sentinelPoll)
	defer ticker.Stop()

	for answers, heard := 0, time.Now(); inURL || time.Since(heard) < forgetSentinel; {
		answer, err := s.ask(ctx, client)
		if err == nil {
			s.record(address, answer)
			if answers%pollsPerDiscovery == 0 {
				s.discover(ctx, client)
			}
			answers, heard = answers+1, answer.at
		} else if ctx.Err() == nil && inURL {
			s.failed(fmt.Errorf("sentinel %s: %w", address, err))
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	delete(s.reports, address)
}

// ask reads the epoch before the address, so that a new epoch never comes with the old address.
func (s *sentinels) ask(ctx context.Context, client *goredis.Client) (report, error) {
	ctx, cancel := context.WithTimeout(ctx, discoveryTimeout)
	defer cancel()
	state := goredis.NewMapStringStringCmd(ctx, "sentinel", "master", s.options.MasterName)
	if err := client.Process(ctx, state); err != nil && !IsReply(err) {
		return report{}, err
	}
	epoch, _ := strconv.ParseUint(state.Val()["config-epoch"], 10, 64) // if an ACL hides it, the majority decides
	address, err := client.Do(ctx, "sentinel", "get-master-addr-by-name", s.options.MasterName).StringSlice()
	switch {
	case errors.Is(err, goredis.Nil):
		return report{}, errUnknownMaster
	case err != nil:
		return report{}, err
	case len(address) != 2:
		return report{}, errUnexpectedReply
	}
	return report{master: net.JoinHostPort(address[0], address[1]), epoch: epoch, at: time.Now()}, nil
}

func (s *sentinels) discover(ctx context.Context, client *goredis.Client) {
	bounded, cancel := context.WithTimeout(ctx, discoveryTimeout)
	defer cancel()
	others := goredis.NewMapStringStringSliceCmd(bounded, "sentinel", "sentinels", s.options.MasterName)
	_ = client.Process(bounded, others) // the sentinels in the URL are enough
	for _, other := range others.Val() {
		if !strings.Contains(other["flags"], "s_down") {
			s.add(ctx, net.JoinHostPort(other["ip"], other["port"]), false)
		}
	}
}

// record moves to the master that most sentinels name, among those with the highest epoch.
func (s *sentinels) record(sentinel string, latest report) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.reports[sentinel] = latest
	votes, epoch := map[string]int{}, uint64(0)
	for _, r := range s.reports {
		if latest.at.Sub(r.at) > reportLife || r.epoch < epoch {
			continue
		}
		if r.epoch > epoch {
			clear(votes)
		}
		votes[r.master], epoch = votes[r.master]+1, r.epoch
	}
	chosen := s.master
	for master, count := range votes {
		if count > votes[chosen] {
			chosen = master
		}
	}
	if chosen != s.master {
		s.master = chosen
		s.moved(chosen)
	}
}
