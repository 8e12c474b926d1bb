package config

import (
	"slices"
	"strings"
)

// campaigns stands for campaignParameters in a preset's query-ignore. In the operator's own list it is an ordinary name.
const campaigns = "campaigns"

// campaignParameters are added to links by advertising and mail services, for scripts in the browser to read.
// A name belongs here only if it is too unusual for an application to have chosen it for itself.
var campaignParameters = []string{
	// Google Analytics, Ads and Shopping
	"utm_*", "gclid", "gclsrc", "gbraid", "wbraid", "dclid", "gad_source", "gad_campaignid", "srsltid", "_ga", "_gl",
	// Meta, Microsoft, TikTok, X, LinkedIn, Pinterest, Snap, Reddit and Yandex
	"fbclid", "igshid", "msclkid", "ttclid", "twclid", "li_fat_id", "epik", "ScCid", "rdt_cid", "yclid", "ysclid",
	// Mailchimp, HubSpot, Marketo, Klaviyo and Matomo
	"mc_cid", "mc_eid", "_hsenc", "_hsmi", "hsa_*", "mkt_tok", "_kx", "mtm_*", "pk_campaign", "pk_kwd", "pk_source", "pk_medium",
}

func expandCampaigns(preset section) {
	list := preset.values["QUERY_IGNORE"]
	names := items(list.value)
	if index := slices.Index(names, campaigns); index >= 0 {
		list.value = strings.Join(slices.Replace(names, index, index+1, campaignParameters...), ",")
		preset.values["QUERY_IGNORE"] = list
	}
	for _, route := range preset.routes {
		expandCampaigns(route)
	}
}
