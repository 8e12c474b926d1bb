package loadtest_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/dop251/goja"
)

// This file stands in for as much of k6 as hotkey.js uses. As in k6, each
// virtual user has a JavaScript runtime of its own, and only JSON passes from
// setup to the rest.

// scriptOptions is the script's exported options.
type scriptOptions struct {
	Scenarios  map[string]scenario
	Thresholds map[string][]string
}

type scenario struct {
	Executor, TimeUnit, Duration string
	Rate, PreAllocatedVUs        int
}

// scriptRun is one execution of a script.
type scriptRun struct {
	program *goja.Program
	env     map[string]string
	options scriptOptions
	client  *http.Client
	samples samples
}

// runScript executes setup, every scenario and teardown.
func runScript(source string, env map[string]string) (*scriptRun, error) {
	program, err := goja.Compile("hotkey.js", withoutModuleSyntax(source), true)
	if err != nil {
		return nil, err
	}
	run := &scriptRun{program: program, env: env, client: &http.Client{Timeout: time.Minute, Transport: &http.Transport{}}}
	defer run.client.CloseIdleConnections()
	run.samples.declare("dropped_iterations")
	director, err := run.newUser("")
	if err != nil {
		return nil, err
	}
	options, err := director.evaluate("JSON.stringify(options)")
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal([]byte(options), &run.options); err != nil {
		return nil, err
	}
	data, err := director.evaluate("JSON.stringify(setup())")
	if err != nil {
		return nil, err
	}
	for name, plan := range run.options.Scenarios {
		if err := run.arriveConstantly(name, plan, data); err != nil {
			return nil, err
		}
	}
	if director, err = run.newUser(""); err != nil {
		return nil, err
	}
	_, err = director.evaluate("teardown(" + data + ")")
	return run, err
}

// withoutModuleSyntax rewrites imports and exports, which goja does not parse.
func withoutModuleSyntax(source string) string {
	for _, rule := range [][2]string{
		{`(?m)^import (\w+|\{[^}]*\}) from ('[^']+');`, `const $1 = importModule($2);`},
		{`(?m)^export default function ?`, `function iteration`},
		{`(?m)^export `, ``},
	} {
		source = regexp.MustCompile(rule[0]).ReplaceAllString(source, rule[1])
	}
	return source
}

// arriveConstantly starts iterations on schedule, and drops those that find no
// idle user.
func (r *scriptRun) arriveConstantly(name string, plan scenario, data string) error {
	unit, unitErr := time.ParseDuration(plan.TimeUnit)
	duration, durationErr := time.ParseDuration(plan.Duration)
	if unitErr != nil || durationErr != nil || plan.Executor != "constant-arrival-rate" {
		return fmt.Errorf("cannot run the scenario %+v", plan)
	}
	idle := make(chan *virtualUser, plan.PreAllocatedVUs)
	for range plan.PreAllocatedVUs {
		user, err := r.newUser(name)
		if err != nil {
			return err
		}
		idle <- user
	}
	interval := unit / time.Duration(plan.Rate)
	failures := make([]error, duration/interval)
	var iterations sync.WaitGroup
	start := time.Now()
	for index := range failures {
		time.Sleep(time.Until(start.Add(time.Duration(index) * interval)))
		select {
		case user := <-idle:
			iterations.Go(func() {
				user.progress.IterationInTest = index
				_, failures[index] = user.evaluate("iteration(" + data + ")")
				idle <- user
			})
		default:
			r.samples.add("dropped_iterations", 1)
		}
	}
	iterations.Wait()
	return errors.Join(failures...)
}

type virtualUser struct {
	run      *scriptRun
	runtime  *goja.Runtime
	scenario string // empty in setup and teardown
	started  bool   // the script's top level has run
	progress struct {
		IterationInTest int `json:"iterationInTest"`
	}
}

func (r *scriptRun) newUser(scenario string) (*virtualUser, error) {
	user := &virtualUser{run: r, runtime: goja.New(), scenario: scenario}
	user.runtime.SetFieldNameMapper(goja.TagFieldNameMapper("json", true))
	if err := errors.Join(user.runtime.Set("__ENV", r.env), user.runtime.Set("importModule", user.importModule)); err != nil {
		return nil, err
	}
	_, err := user.runtime.RunProgram(r.program)
	user.started = true
	return user, err
}

func (u *virtualUser) evaluate(expression string) (string, error) {
	value, err := u.runtime.RunString(expression)
	if err != nil {
		return "", err
	}
	return value.String(), nil
}

func (u *virtualUser) importModule(name string) (*goja.Object, error) {
	module := u.runtime.NewObject()
	switch name {
	case "k6/execution":
		return module, module.Set("scenario", &u.progress)
	case "k6/http":
		return module, module.Set("get", u.get)
	case "k6/metrics":
		return module, errors.Join(module.Set("Counter", u.newMetric), module.Set("Gauge", u.newMetric))
	default:
		return nil, fmt.Errorf("the stand-in has no module %q", name)
	}
}

func (u *virtualUser) newMetric(call goja.ConstructorCall) *goja.Object {
	name := call.Argument(0).String()
	if u.started {
		panic(u.runtime.NewTypeError("metric %s must be declared at the top level", name))
	}
	u.run.samples.declare(name)
	if err := call.This.Set("add", func(value float64) { u.run.samples.add(name, value) }); err != nil {
		panic(u.runtime.NewGoError(err))
	}
	return nil
}

type requestParameters struct {
	Headers map[string]string `json:"headers"`
}

// response has status 0 and an error if the request failed, as in k6.
type response struct {
	Status  int                                 `json:"status"`
	Error   string                              `json:"error"`
	Headers map[string]string                   `json:"headers"`
	JSON    func(field string) (float64, error) `json:"json"`
}

func (u *virtualUser) get(url string, parameters requestParameters) (*response, error) {
	if !u.started {
		return nil, errors.New("k6 allows no request at the top level")
	}
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	for name, value := range parameters.Headers {
		request.Header.Set(name, value)
	}
	request.Host = request.Header.Get("Host")

	start := time.Now()
	result, err := exchange(u.run.client, request)
	if err != nil {
		result = &response{Error: err.Error(), Headers: map[string]string{}}
	}
	failed := 0.0
	if result.Status < 200 || result.Status > 399 {
		failed = 1
	}
	tag := "{scenario:" + u.scenario + "}"
	u.run.samples.add("http_req_duration"+tag, time.Since(start).Seconds()*1000)
	u.run.samples.add("http_req_failed"+tag, failed)
	return result, nil
}

func exchange(client *http.Client, request *http.Request) (*response, error) {
	answer, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = answer.Body.Close() }()
	body, err := io.ReadAll(answer.Body)
	result := &response{Status: answer.StatusCode, Headers: map[string]string{}}
	for name, lines := range answer.Header {
		result.Headers[name] = strings.Join(lines, ", ")
	}
	result.JSON = func(field string) (float64, error) {
		var fields map[string]json.Number
		if err := json.Unmarshal(body, &fields); err != nil {
			return 0, err
		}
		return fields[field].Float64()
	}
	return result, err
}
