package credential

import (
	"strings"
	"testing"
)

func TestKindOf(t *testing.T) {
	for want, names := range map[Kind]string{
		Token: "Authorization X-Api-Key x_api_key X.Api.Key Private-Token Remote-User X-Forwarded-User X-Forwarded-Access-Token " +
			"Cf-Access-Jwt-Assertion X-Goog-Authenticated-User-Email Tailscale-User-Login Ocp-Apim-Subscription-Key Sw-Context-Token",
		Identity: "X-Amzn-Oidc-Identity X-Amzn-Oidc-Data X-Consumer-Username X-Consumer-Id X-Credential-Identifier X-Authentik-Uid " +
			"Remote-Email Remote-Name remote_name X-Pomerium-Claim-Sub X-Ms-Client-Principal-Id X-Forwarded-Email X-Userinfo " +
			"Client-Cert X-Forwarded-Client-Cert X-Arr-Clientcert X-Amzn-Mtls-Clientcert-Subject Ssl-Client-Verify X-Ssl-Client-Sha1 X-Client-Dn " +
			"Sec-Username X-Client-Verify X-Client-Id X-Ssl-Cn X-Account-Id X-Remote-Name Idcs_client_id Smuser Cloudfront-Viewer-Cert-Subject " +
			"X-AuthToken X-SessionToken X-Forwarded-Refreshtoken X-ApiSecret AppKey X-SubscriptionKey X-RapidApiKey X-UserEmail X-Password " +
			"X-UserId X-SessionId X-AccountId X-CustomerId X-AccessKey ClientID client_id X-IBM-Client-Id X-Tenant-Id Iv-Creds X-Tls-Client-Sha1",
		None: "Accept user-agent X-Device-User-Agent Sec-Fetch-User sec-websocket-key X-Request-Id X-Amzn-Trace-Id Cf-Ray Traceparent " +
			"Remote-Addr X-Remote-Ip X-Client-Ip Sec-Ch-Ua Sec-Gpc X-Forwarded-Prefix X-Requested-With Hx-Request Origin Keep-Alive X-Monkey - " +
			"X-Ms-Client-Request-Id X-Amzn-Apigateway-Api-Id X-RequestId X-Client-Data X-App-Version X-Grid",
	} {
		for name := range strings.FieldsSeq(names) {
			if got := KindOf(name); got != want {
				t.Errorf("%s is of kind %d, want %d", name, got, want)
			}
		}
	}
}
