package apps

import (
	"cmp"
	"os"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// Wagtail starts a Wagtail site with its frontend cache invalidator, under the preset django.
// WAGTAIL_PYTHON names a Python that has Wagtail; `make apps` installs one from conda-forge.
func Wagtail(t testing.TB) *App {
	t.Helper()
	app := newApp(t, "wagtail", "/page-%d/")
	root, err := rig.ModuleRoot()
	must(t, err)
	python := need(t, cmp.Or(os.Getenv("WAGTAIL_PYTHON"), root+"/bin/wagtail/bin/python"), "run `make apps` with micromamba installed, or set WAGTAIL_PYTHON")
	env := app.environment("PYTHONPATH="+app.sources(t), "PYTHONDONTWRITEBYTECODE=1", "DJANGO_SETTINGS_MODULE=settings")
	t.Log(run(t, env, python, "-m", "install"))
	serve(t, "tcp", app.address, env, python, "-m", "django", "runserver", "--noreload", app.address)
	app.Preset = "django"
	return app
}
