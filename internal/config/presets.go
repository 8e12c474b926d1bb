package config

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"strings"
)

//go:embed presets/*.yaml
var embeddedPresets embed.FS

// presetSource starts the source of a value that comes from a preset.
const presetSource = "preset "

// presetFiles holds presets/NAME.yaml for each value of APP.
type presetFiles struct{ fs.FS }

// read returns the preset that a valid value of APP names. An empty value names one that sets nothing.
func (files presetFiles) read(app string) (section, error) {
	if app == "" {
		return section{}, nil
	}
	app = strings.ToLower(app)
	data, err := fs.ReadFile(files, "presets/"+app+".yaml")
	if err != nil {
		return section{}, err
	}
	preset, err := parseFile(presetSource+app, data, everyKey)
	if len(preset.origins) > 0 {
		err = errors.Join(err, fmt.Errorf("preset %s cannot have origins", app))
	}
	expandCampaigns(preset.section)
	return preset.section, errors.Join(err, checkPreset(preset.section))
}

// checkPreset keeps a preset to the rules for requests. Where they go, and who may purge, is for the operator to say.
func checkPreset(preset section) (err error) {
	if !preset.isZero() {
		err = errors.New("a preset cannot have header rules, redirect or respond")
	}
	for name := range preset.values {
		if !declared(name).allowedIn(inRoute) || name == "APP" || name == "ORIGIN" || name == "PURGE_FROM" {
			err = errors.Join(err, preset.values.reject(name, "a preset cannot set it"))
		}
	}
	for _, route := range preset.routes {
		err = errors.Join(err, checkPreset(route))
	}
	return err
}
