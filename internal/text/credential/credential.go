// Package credential knows the request fields, other than Cookie, that say who is asking.
package credential

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
)

// Kind is what a field's name says about its value.
type Kind uint8

// The kinds of field.
const (
	None Kind = iota
	// Identity is what a gateway or a TLS terminator adds after it has checked the client, or a rarer name for a secret.
	// TOKEN_REQUESTS=share disregards it.
	Identity
	// Token is a secret or a user's name, such as Authorization, X-Api-Key or X-Team-Token.
	Token
)

// KindOf reads a name in any letter case, with hyphens, underscores or dots between its words.
// It runs for each field of each hit, so it allocates nothing.
func KindOf(field string) (kind Kind) {
	if isSentByBrowsers(field) {
		return None
	}
	var space [32]byte
	word, afterOwner := space[:0], false
	for i := 0; i <= len(field); i++ {
		if i < len(field) && field[i] != '-' && field[i] != '_' && field[i] != '.' {
			if len(word) < len(space) {
				word = append(word, field[i]|0x20)
			}
			continue
		}
		// X-Device-User-Agent and the like describe the program, not the person.
		if string(word) != "user" || !strings.EqualFold(field[min(i+1, len(field)):], "Agent") {
			kind = max(kind, kindOfWord(word))
		}
		if afterOwner && string(word) == "id" || isCompound(word) {
			kind = max(kind, Identity)
		}
		word, afterOwner = word[:0], isOwner(word)
	}
	if kind == None && hasIdentityPrefix(field) && !isAboutTheConnection(field) {
		return Identity
	}
	return kind
}

func isSentByBrowsers(field string) bool {
	switch field {
	case "Accept", "Accept-Encoding", "Accept-Language", "User-Agent", "Cookie", "Referer", "Connection", "Priority",
		"Cache-Control", "If-None-Match", "If-Modified-Since", "Upgrade-Insecure-Requests", "X-Forwarded-For", "X-Forwarded-Proto":
		return true
	}
	// Not every Sec- field: geOrchestra's gateway sends Sec-Username.
	return hasPrefix(field, "Sec-Fetch-") || hasPrefix(field, "Sec-Ch-") || hasPrefix(field, "Sec-Websocket-")
}

// kindOfWord covers, among others, the fields of AWS's balancer (X-Amzn-Oidc-Identity, X-Amzn-Mtls-Clientcert), Kong
// (X-Consumer-Username), authentik, Pomerium (X-Pomerium-Claim-Email), oauth2-proxy (X-Forwarded-Email), Azure
// (X-Ms-Client-Principal), Google's IAP, Cloudflare Access, Envoy (X-Forwarded-Client-Cert) and RFC 9440 (Client-Cert).
func kindOfWord(word []byte) Kind {
	switch string(word) {
	case "authorization", "token", "auth", "session", "secret", "jwt", "apikey", "key", "user":
		return Token
	case "userinfo", "uid", "login", "identity", "principal", "consumer", "subject", "customer",
		"group", "groups", "role", "roles", "claim", "claims", "credential", "credentials", "creds", "signature", "assertion",
		"authenticated", "authentication", "authorisation", "bearer",
		"oidc", "oauth", "saml", "sso", "shib", "eppn", "mellon", "webauth", "authentik",
		"account", "mail", "upn", "remoteuser", "smuser", "userdn", "universalid",
		"cn", "cert", "certificate", "clientcert", "mtls", "dn":
		return Identity
	}
	return None
}

// isCompound knows the names that are written without a hyphen, such as X-SessionToken, AppKey and ClientID.
func isCompound(word []byte) bool {
	for _, ending := range [...]string{"token", "secret", "password", "passcode", "username", "email", "apikey"} {
		if _, found := cutEnding(word, ending); found {
			return true
		}
	}
	if owner, found := cutEnding(word, "id"); found {
		return isOwner(owner)
	}
	owner, found := cutEnding(word, "key")
	return found && isOwner(owner)
}

// isOwner has the words that make a credential of an "id" or "key" after them, as in API Connect's X-IBM-Client-Id.
func isOwner(word []byte) bool {
	switch string(word) {
	case "user", "account", "customer", "member", "tenant", "org", "organization", "client", "consumer", "app", "application",
		"session", "auth", "access", "secret", "private", "master", "admin", "license", "licence", "subscription":
		return true
	}
	return false
}

func cutEnding(word []byte, ending string) (start []byte, found bool) {
	at := max(len(word)-len(ending), 0)
	return word[:at], string(word[at:]) == ending
}

func hasIdentityPrefix(field string) bool {
	return hasPrefix(field, "Remote") || hasPrefix(field, "X-Remote") || hasPrefix(field, "Ssl-Client") || hasPrefix(field, "X-Ssl-Client") ||
		hasPrefix(field, "X-Tls-Client") || hasPrefix(field, "X-Client-Verify") || hasPrefix(field, "X-Client-Id")
}

func isAboutTheConnection(field string) bool {
	last := field[strings.LastIndexAny(field, "-_.")+1:]
	return strings.EqualFold(last, "Addr") || strings.EqualFold(last, "Address") || strings.EqualFold(last, "Ip") ||
		strings.EqualFold(last, "Host") || strings.EqualFold(last, "Port")
}

func hasPrefix(field, prefix string) bool {
	if len(field) < len(prefix) {
		return false
	}
	for i := range len(prefix) {
		if c := field[i]; c|0x20 != prefix[i]|0x20 && (c != '_' || prefix[i] != '-') {
			return false
		}
	}
	return true
}

// Digest stands for a secret wherever it would be stored or shown.
func Digest(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}
