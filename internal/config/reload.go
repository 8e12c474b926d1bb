package config

import (
	"reflect"
	"slices"
)

// Reloaded returns the settings that a process which runs with s has after it reloads next.
// Those that only a restart can change keep their values, and needRestart has their keys if next differs in them.
func (s Settings) Reloaded(next Settings) (inForce Settings, needRestart []string) {
	// A derived namespace follows ORIGIN, which a reload may change. Without Redis it is not used.
	if s.RedisURL != "" {
		s.Namespace, next.Namespace = s.NamespaceInForce(), next.NamespaceInForce()
	}
	// The certificates may change, but turning TLS on or off takes a new listener.
	if len(s.TLSCerts) > 0 && len(next.TLSCerts) > 0 {
		s.TLSCerts, s.TLSKeys = next.TLSCerts, next.TLSKeys
	}
	for _, setting := range declarations {
		if len(setting.scopes) == 0 && !reflect.DeepEqual(setting.in(&s).Interface(), setting.in(&next).Interface()) {
			needRestart = append(needRestart, setting.key())
		}
	}
	return next.withFixedSettingsOf(&s), needRestart
}

func (s Settings) withFixedSettingsOf(running *Settings) Settings {
	for _, setting := range declarations {
		if len(setting.scopes) == 0 {
			setting.in(&s).Set(setting.in(running))
		}
	}
	s.derive()
	s.Routes = slices.Clone(s.Routes)
	for i := range s.Routes {
		s.Routes[i].Settings = s.Routes[i].Settings.withFixedSettingsOf(running)
	}
	return s
}

func (d declaration) in(s *Settings) reflect.Value { return reflect.ValueOf(s).Elem().Field(d.field) }
