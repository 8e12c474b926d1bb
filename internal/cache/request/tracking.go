package request

import "slices"

// Tracking stands in a list of cookies to ignore for trackingCookies.
const Tracking = "tracking"

// trackingCookies are set and read by analytics, advertising and consent scripts in the browser.
// A name belongs here only if no application takes it to say who is signed in.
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
	// Cloudflare
	"__cf_bm", "_cfuvid",
	// Consent: OneTrust, Cookiebot, CookieYes, Complianz, Didomi, iubenda and the IAB's
	"OptanonConsent", "OptanonAlertBoxClosed", "CookieConsent", "cookieyes-consent", "cookielawinfo-checkbox-*", "cmplz_*",
	"didomi_token", "_iub_cs-*", "euconsent-v2", "usprivacy",
}

// ExpandTracking replaces Tracking in a list of cookie names.
func ExpandTracking(names []string) []string {
	if index := slices.Index(names, Tracking); index >= 0 {
		return slices.Concat(names[:index], trackingCookies, ExpandTracking(names[index+1:]))
	}
	return names
}
