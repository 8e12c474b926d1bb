package request

import "slices"

// Tracking stands in a list of cookies to ignore for trackingCookies.
const Tracking = "tracking"

// trackingCookies belong to analytics, advertising, payment and consent scripts in the browser, or to a CDN or balancer.
// A name belongs here only if no application takes it to say who is signed in. So the sign-in cookies of
// gateways, such as AWSELBAuthSessionCookie-0 and CF_Authorization, must match no pattern.
var trackingCookies = []string{
	// Google Analytics, Ads and Tag Manager
	"_ga", "_ga_*", "_gid", "_gat", "_gat_*", "_gac_*", "_gcl_*", "__utm*", "__gads", "__gpi", "__eoi", "_dc_gtm_*", "FPID", "FPLC", "FPAU",
	// Meta, Microsoft, LinkedIn, TikTok, Pinterest, Snap and Reddit
	"_fbp", "_fbc", "_uetsid", "_uetvid", "_clck", "_clsk", "li_fat_id", "_ttp", "_tt_enable_cookie", "ttcsid*",
	"_pin_unauth", "_epik", "_scid", "_scid_r", "_sctr", "_rdt_uuid",
	// Matomo, Hotjar, Yandex, Baidu, Adobe, HubSpot, Segment, Mixpanel, Amplitude, Snowplow, Quantcast and Jetpack
	"_pk_id*", "_pk_ses*", "_pk_ref*", "_hj*", "_ym_*", "Hm_lvt_*", "Hm_lpvt_*", "AMCV_*", "AMCVS_*", "s_cc", "s_sq", "s_fid",
	"__hstc", "__hssc", "__hssrc", "hubspotutk", "ajs_anonymous_id", "mp_*_mixpanel", "AMP_MKTG_*", "_sp_id.*", "_sp_ses.*", "__qca", "tk_ai", "tk_qs",
	// Sourcebuster, which WooCommerce uses for order attribution
	"sbjs_*",
	// Cloudflare, Akamai, Imperva, Sucuri, AWS WAF and DataDome
	"__cf_bm", "_cfuvid", "cf_clearance", "__cflb", "__cfruid", "__cfseq", "__cfwaitingroom*", "cf_chl_*", "cf_ob_info", "cf_use_ob",
	"_abck", "ak_bmsc", "bm_sz", "bm_sv", "bm_mi", "AKA_A2", "visid_incap_*", "incap_ses_*", "nlbi_*", "sucuri_cloudproxy_uuid_*",
	"aws-waf-token", "datadome",
	// The balancers of AWS, Google, Azure, DigitalOcean, F5, HAProxy and ingress-nginx, which choose a server by them
	"AWSALB", "AWSALBCORS", "AWSALBTG", "AWSALBTGCORS", "AWSALBAPP-*", "AWSELB", "AWSELBCORS", "GCLB", "GCILB",
	"ARRAffinity", "ARRAffinitySameSite", "ApplicationGatewayAffinity", "ApplicationGatewayAffinityCORS", "ASLBSA", "ASLBSACORS",
	"DO-LB", "BIGipServer*", "SERVERID", "INGRESSCOOKIE",
	// Fraud checks: Stripe, Riskified, Forter and reCAPTCHA
	"__stripe_mid", "__stripe_sid", "rskxRunCookie", "rCookie", "lastRskxRun", "forterToken", "_GRECAPTCHA",
	// Consent: OneTrust, Cookiebot, CookieYes, Complianz, Didomi, iubenda and the IAB's
	"OptanonConsent", "OptanonAlertBoxClosed", "CookieConsent", "cookieyes-consent", "cookielawinfo-checkbox-*", "cmplz_*",
	"CookieLawInfoConsent", "viewed_cookie_policy", "didomi_token", "_iub_cs-*", "euconsent-v2", "eupubconsent-v2", "addtl_consent", "usprivacy",
	// Consent: Cookie Notice, Borlabs, Moove, Real Cookie Banner, the WP Consent API, CookieScript, Axeptio, tarteaucitron,
	// Klaro, CookieConsent, Osano, TrustArc and Google
	"cookie_notice_accepted", "hu-consent", "borlabs-cookie", "moove_gdpr_popup", "real_cookie_banner*", "wp_consent_*", "CookieScriptConsent",
	"axeptio_*", "tarteaucitron", "klaro", "cc_cookie", "cookieconsent_status", "osano_consentmanager*",
	"notice_behavior", "notice_preferences", "notice_gdpr_prefs", "cmapi_*", "FCCDCF", "FCNEC",
}

// ExpandTracking replaces Tracking in a list of cookie names.
func ExpandTracking(names []string) []string {
	if index := slices.Index(names, Tracking); index >= 0 {
		return slices.Concat(names[:index], trackingCookies, ExpandTracking(names[index+1:]))
	}
	return names
}
