package fleet

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func TestRedisWithAPassword(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t, "--requirepass", "p@ss/word")
	f := startFleetOn(t, "redis://:p%40ss%2Fword@"+server.Address+"/3", 2)
	f.wantHealed()

	refused := f.add("--redis-url", "redis://:mistyped@"+server.Address)
	wantVersion(t, 1, f.get(refused, f.origin.newPath()))
	rig.Eventually(t, "the log to name the cause", func() bool { return strings.Contains(refused.Output(), "WRONGPASS") })
	for _, replica := range f.replicas {
		for _, secret := range []string{"p@ss", "p%40ss", "mistyped"} {
			if strings.Contains(replica.Output(), secret) {
				t.Errorf("the log holds the password %q", secret)
			}
		}
	}
}

// neededCommands is the smallest ACL for one server and database 0.
var neededCommands = strings.Fields(`eval evalsha subscribe publish ping time get set del expire pexpire pttl
	hget hmget hgetall hlen hset hdel rpush lrange lindex llen ltrim`)

// The fleet is refused nothing, and uses every command that it is allowed.
func TestRedisWithTheSmallestACL(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t, "--requirepass", "administrator")
	rule := []string{"ACL", "SETUSER", "cache", "on", ">secret", "resetchannels", "~herdgate:*", "&herdgate:*"}
	for _, command := range neededCommands {
		rule = append(rule, "+"+command)
	}
	do(t, server, rule...)
	do(t, server, "CONFIG", "RESETSTAT")
	f := startFleetOn(t, "redis://cache:secret@"+server.Address, 2)
	f.wantHealed()
	f.useEveryKindOfKey()
	rig.Eventually(t, "an idle subscription to be pinged", func() bool {
		return strings.Contains(do(t, server, "INFO", "commandstats"), "cmdstat_ping:")
	})
	must(t, f.last().Stop())

	if refusals := do(t, server, "ACL", "LOG"); refusals != "" {
		t.Errorf("Redis refused:\n%s", refusals)
	}
	used := do(t, server, "INFO", "commandstats")
	for _, command := range neededCommands {
		if !strings.Contains(used, "cmdstat_"+command+":") {
			t.Errorf("%s is allowed but was not used", command)
		}
	}
}

// useEveryKindOfKey leaves in Redis an entry, a variant, a PUT entry, the rest after a
// failed refresh, purges, and the lease of a fetch that is still held.
func (f *fleet) useEveryKindOfKey() {
	f.t.Helper()
	for _, p := range everyPurge {
		f.confirmPurge(f.t, f.last(), p, f.stock())
	}
	put := f.stock()
	rig.Eventually(f.t, "a PUT to be confirmed", func() bool {
		return f.send(f.t.Context(), http.MethodPut, f.last().AdminURL+"/entries?url="+put, bodyOf(put, 9, ""), "Cache-Control", "max-age=600").err == nil
	})
	f.awaitState(f.replicas[0], put, "fresh")

	varying := f.origin.newPath()
	f.origin.behave(varying, behaviour{vary: "Accept-Language"})
	wantVersion(f.t, 1, f.get(f.replicas[0], varying))
	f.awaitState(f.last(), varying, "fresh")

	failing := f.origin.newPath()
	f.origin.behave(failing, behaviour{cacheControl: "max-age=600, stale-while-revalidate=600", age: 601})
	wantVersion(f.t, 1, f.get(f.replicas[0], failing))
	f.origin.behave(failing, behaviour{status: http.StatusServiceUnavailable})
	rig.Eventually(f.t, "a refresh to fail", func() bool { return f.get(f.replicas[0], failing).err == nil && f.origin.calls(failing) > 1 })

	held := f.origin.newPath()
	fetch := f.origin.hold(held, 1)
	f.startHerd(held, 1, f.replicas[0])
	fetch.await(f.t)
}

func TestEveryRedisKeyExpires(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 2, "--namespace", "shop", "--origin-concurrency", "8")
	f.useEveryKindOfKey()
	keys := do(t, f.redis, "KEYS", "*")
	for key := range strings.FieldsSeq(keys) {
		if do(t, f.redis, "PTTL", key) == "-1" {
			t.Errorf("%s never expires", key)
		}
		if !strings.HasPrefix(key, "shop:") {
			t.Errorf("%s is outside the namespace", key)
		}
	}
	for _, kind := range []string{":fleet", ":purges", ":lease:", "}\n"} {
		if !strings.Contains(keys+"\n", kind) {
			t.Errorf("no key with %q was there to check among:\n%s", kind, keys)
		}
	}
}

// It is not parallel, because the replicas inherit SSL_CERT_FILE.
func TestRedisOverTLS(t *testing.T) {
	if runtime.GOOS == "darwin" {
		t.Skip("Go ignores SSL_CERT_FILE on macOS")
	}
	certificate, key := writeCertificate(t)
	address, err := rig.FreeAddress()
	must(t, err)
	_, port, _ := strings.Cut(address, ":")
	rig.TestRedis(t, "--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no")

	distrustful := newFleet(t)
	replica := distrustful.add("--redis-url", "rediss://"+address)
	wantVersion(t, 1, distrustful.get(replica, distrustful.origin.newPath()))
	rig.Eventually(t, "the unknown certificate to be refused", func() bool { return strings.Contains(replica.Output(), "x509") })
	replica.Kill()

	t.Setenv("SSL_CERT_FILE", certificate)
	startFleetOn(t, "rediss://"+address, 2).wantHealed()
}

// writeCertificate makes a self-signed certificate for 127.0.0.1.
func writeCertificate(t *testing.T) (certificatePath, keyPath string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		Subject: pkix.Name{CommonName: "redis"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	encodedKey, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	write := func(kind string, data []byte) string {
		path := filepath.Join(t.TempDir(), "block.pem")
		must(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data}), 0o600))
		return path
	}
	return write("CERTIFICATE", certificate), write("PRIVATE KEY", encodedKey)
}
