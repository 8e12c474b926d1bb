package server

import "strings"

// reload reads again everything that comes from files. Whatever is bad stays as it was.
func (p *proxy) reload() {
	if p.settings.Config != "" && p.Load != nil {
		if err := p.reloadSettings(); err != nil {
			for fault := range strings.SplitSeq(err.Error(), "\n") {
				p.Logger.Error("reload failed; keeping the previous configuration", "error", fault)
			}
		}
	}
	if p.warmer != nil {
		p.warmer.Reload()
	}
	if p.settings.TLSCert != "" {
		if err := p.front.loadCertificate(p.settings); err != nil {
			p.Logger.Error("keeping the previous certificate", "error", err)
		}
	}
}

func (p *proxy) reloadSettings() error {
	next, warnings, err := p.Load()
	for _, warning := range warnings {
		p.Logger.Warn(warning)
	}
	if err != nil {
		return err
	}
	next, needRestart := p.settings.Reloaded(next)
	advised := p.advisor.Routes(next)
	options, err := cacheOptions(next, advised)
	if err != nil {
		return err
	}
	// Reload keeps the store, the observer and the logger.
	options.SiteURL = siteURL(next, p.front.listener.Addr())
	if err := p.front.cache.Reload(options); err != nil {
		return err
	}
	p.advisor.Use(advised)
	p.front.setTrustedProxies(next.TrustedProxies)
	p.settings = next
	for _, key := range needRestart {
		p.Logger.Warn("a changed setting needs a restart; keeping its previous value", "setting", key)
	}
	p.Logger.Info("reloaded the configuration", "file", next.Config)
	return nil
}
