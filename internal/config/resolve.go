package config

import (
	"maps"
	"reflect"
	"slices"
	"strings"
)

// resolved is the top level or a route, with everything that it inherits.
type resolved struct {
	match    Match
	settings Settings
	// own is what the route itself sets, and withoutOrigin all that is in force but a named origin's values.
	own, withoutOrigin inputs
	edits              edits
	routes             []resolved
	origins            []namedOrigin // at the top level only
}

// layers are the values that apply to a route, from the weakest to the strongest.
type layers struct {
	preset inputs
	// top has the file's top level, the variables and the flags.
	top    inputs
	origin inputs
	// appRoute is the route that names the app, if one does. The preset's routes refine it as they would the top level.
	appRoute inputs
	// presetRoute and route include the routes that they are nested in.
	presetRoute inputs
	route       inputs
	// edits has those of the top level and of every route around.
	edits edits
}

func (l layers) merge() inputs {
	operator, preset := overlay(l.top, l.origin, l.appRoute, l.route), overlay(l.preset, l.presetRoute)
	merged := overlay(l.preset, l.top, l.origin, l.appRoute, l.presetRoute, l.route)
	for name, fromPreset := range preset {
		switch setting := declared(name); {
		case operator[name].value == "":
			merged[name] = fromPreset
		case setting.form.kind == kindList && !setting.form.whole:
			sum := operator[name]
			sum.value = union(fromPreset.value, sum.value)
			merged[name] = sum
		}
	}
	// A path that the preset never caches stays so in a route that turns the cache on. Nor does a preset turn it on.
	for _, cache := range []input{operator["CACHE"], l.presetRoute["CACHE"]} {
		if on, set := onOrOff(cache.value); set && !on {
			merged["CACHE"] = cache
		}
	}
	return merged
}

func union(first, second string) string {
	all := items(first)
	for _, item := range items(second) {
		if !slices.Contains(all, item) {
			all = append(all, item)
		}
	}
	return strings.Join(all, ",")
}

// resolver works out the settings of every route.
type resolver struct {
	origins []namedOrigin
	files   presetFiles
	presets map[string]section
	// errorPages has the contents of ERROR_PAGE, by path.
	errorPages map[string][]byte
	budget     *budget
	parsed     parsedValues
}

// resolve applies the variables and flags in given to a file.
func resolve(f file, given inputs, files presetFiles) (resolved, error) {
	r := resolver{origins: f.origins, files: files, presets: map[string]section{}, errorPages: map[string][]byte{}, budget: &budget{}, parsed: parsedValues{}}
	l := layers{top: overlay(f.values, given)}
	if _, err := l.top.parse(); err != nil {
		return resolved{}, err
	}
	top, err := r.section(l, f.section)
	if err != nil {
		return resolved{}, err
	}
	for _, o := range f.origins {
		s, err := o.values.parse()
		if err == nil {
			err = o.values.checkFiles(s)
		}
		if err != nil {
			return resolved{}, err
		}
	}
	top.origins, top.settings.Written = f.origins, &Written{values: l.top, inFile: f.values, edits: f.edits, origins: f.origins}
	return top, top.withoutOrigin.check(top.settings)
}

// section resolves the top level or one of the operator's routes, whose own values are already in l.
// Its own routes come first, and then the preset's, so that every request meets the preset's paths.
func (r resolver) section(l layers, s section) (resolved, error) {
	preset, err := r.preset(overlay(l.top, l.appRoute, l.route)["APP"].value)
	if err != nil {
		return resolved{}, err
	}
	l.preset, l.edits = preset.values, l.edits.with(s.edits)
	result, err := r.settle(l, s)
	if err != nil {
		return resolved{}, err
	}
	for _, route := range s.routes {
		inner := l
		inner.route = overlay(l.route, route.values)
		if _, namesApp := route.values["APP"]; namesApp {
			inner.appRoute, inner.route = overlay(l.appRoute, inner.route), nil
		}
		inner.presetRoute = overlay(l.presetRoute, preset.valuesUnder(route))
		nested, err := r.section(inner, route)
		if err != nil {
			return resolved{}, err
		}
		if nested.settings.Origin == nil && nested.settings.Answer == nil && len(route.routes) == 0 {
			return resolved{}, faultAt(route.source, route.line, "this route has no origin: set origin in it or at the top level")
		}
		nested.settings.Written = &Written{values: route.values, edits: route.edits}
		result.add(nested)
	}
	if result.settings.Origin == nil || result.settings.Answer != nil {
		return result, nil
	}
	return r.withPresetRoutes(result, l, preset.routes)
}

// valuesUnder returns what the preset's route with the same match as the operator's has for the keys that both set.
// The operator's values add to those and not to the preset's top level, or the file that Show prints would mean something else.
func (preset section) valuesUnder(own section) inputs {
	at := slices.IndexFunc(preset.routes, func(route section) bool { return reflect.DeepEqual(route.match, own.match) })
	if at < 0 {
		return nil
	}
	values := maps.Clone(preset.routes[at].values)
	maps.DeleteFunc(values, func(name string, _ input) bool { return own.values[name].source == "" })
	return values
}

func (r resolver) withPresetRoutes(outer resolved, l layers, routes []section) (resolved, error) {
	for _, route := range routes {
		if slices.ContainsFunc(outer.routes, func(earlier resolved) bool { return earlier.match.covers(route.match) }) {
			continue
		}
		inner := l
		inner.presetRoute = overlay(l.presetRoute, route.values)
		nested, err := r.settle(inner, route)
		if err == nil {
			nested, err = r.withPresetRoutes(nested, inner, route.routes)
		}
		if err != nil {
			return resolved{}, err
		}
		outer.add(nested)
	}
	return outer, nil
}

func (outer *resolved) add(route resolved) {
	outer.routes = append(outer.routes, route)
	outer.settings.Routes = append(outer.settings.Routes, Route{route.match, route.settings})
}

func (r resolver) preset(app string) (preset section, err error) {
	preset, known := r.presets[app]
	if !known {
		preset, err = r.files.read(app)
		r.presets[app] = preset
	}
	return preset, err
}

// sliceWithDisk is SLICE_SIZE's default when there is a disk tier.
const sliceWithDisk = 1 << 20

// settle turns the layers into the settings of s, without its routes.
func (r resolver) settle(l layers, s section) (resolved, error) {
	named, err := r.origin(overlay(l.top, l.appRoute, l.route))
	if err != nil {
		return resolved{}, err
	}
	withoutOrigin := l.merge()
	l.origin = named.values
	inForce := l.merge()
	if s.line > 0 && !r.affordRoute(inForce, l.edits) {
		return resolved{}, faultAt(s.source, s.line, overBudget)
	}
	settings, err := inForce.parseWith(r.parsed)
	if err == nil {
		settings.ErrorPage, err = r.errorPage(inForce, settings.ErrorPageFile)
	}
	if err != nil {
		return resolved{}, err
	}
	settings.RequestHeaders, settings.ResponseHeaders, settings.Answer = l.edits.request, l.edits.response, l.edits.answer
	if settings.DiskPath != "" && inForce["SLICE_SIZE"].value == "" {
		settings.SliceSize = sliceWithDisk
	}
	if settings.SliceSize > 0 && settings.SliceSize < smallestSlice {
		return resolved{}, inForce.reject("SLICE_SIZE", "want 0 or at least 1KiB, with a unit as in 1MiB")
	}
	if named.name != "" {
		settings.OriginName, settings.Servers, settings.Origin = named.name, named.servers, named.servers[0]
	}
	if isRoute := s.line > 0; isRoute && settings.cannotAdapt() {
		if s.values["ADAPTIVE_TTL_MAX"].value != "" {
			return resolved{}, inForce.rejectAdaptiveTTL(settings)
		}
		// The route's DEFAULT_TTL leaves the inherited limit nothing to do.
		settings.AdaptiveTTLMax, withoutOrigin["ADAPTIVE_TTL_MAX"] = 0, input{}
	}
	return resolved{match: s.match, settings: settings, own: s.values, edits: s.edits, withoutOrigin: withoutOrigin}, nil
}

// affordRoute counts a route with all that it inherits from the operator. A route of a preset is not in the file, but costs as much.
func (r resolver) affordRoute(inForce inputs, e edits) bool {
	const routeCost = 4
	r.budget.spend(routeCost+len(e.request.Set)+len(e.request.Remove)+len(e.response.Set)+len(e.response.Remove), 0)
	for _, in := range inForce {
		if !strings.HasPrefix(in.source, presetSource) {
			r.budget.spend(strings.Count(in.value, ",")/4, len(in.value))
		}
	}
	return !r.budget.spent()
}

func (r resolver) errorPage(inForce inputs, path string) (page []byte, err error) {
	page, known := r.errorPages[path]
	if !known && path != "" {
		page, err = inForce.read("ERROR_PAGE", path, largestPage)
		r.errorPages[path] = page
		r.budget.spend(0, len(page))
	}
	return page, err
}

// origin returns the named origin that ORIGIN refers to, or the zero value if it is an address.
func (r resolver) origin(given inputs) (namedOrigin, error) {
	value := given["ORIGIN"].value
	if len(r.origins) == 0 || !originName.MatchString(strings.TrimSuffix(value, ".")) {
		return namedOrigin{}, nil
	}
	var names []string
	for _, o := range r.origins {
		if o.name == value {
			return o, nil
		}
		names = append(names, o.name)
	}
	return namedOrigin{}, given.reject("ORIGIN", "want a name from origins, or an address with its scheme or port"+didYouMean(value, names))
}
