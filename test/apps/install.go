package apps

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
)

// WordPress starts Debian's WordPress on MariaDB.
func WordPress(t testing.TB) *App {
	t.Helper()
	app := newApp(t, "wordpress", "/page-%d/")
	const remedy = "install Debian's wordpress, wordpress-theme-twentytwentyone, php-cli and mariadb-server-core"
	const installed = "/usr/share/wordpress"
	theme := need(t, installed+"/wp-content/themes/twentytwentyone", remedy)
	php := need(t, "/usr/bin/php", remedy)

	// The site is Debian's files, linked, with a configuration and content of its own.
	root := app.path("site")
	must(t, os.CopyFS(root, os.DirFS(app.sources(t))))
	must(t, os.Mkdir(root+"/wp-content/themes", 0o700))
	must(t, os.Symlink(theme, root+"/wp-content/themes/twentytwentyone"))
	files, err := filepath.Glob(installed + "/*")
	must(t, err)
	for _, file := range files {
		if err := os.Symlink(file, filepath.Join(root, filepath.Base(file))); !os.IsExist(err) {
			must(t, err)
		}
	}

	socket := app.path("db.sock")
	must(t, os.MkdirAll(app.path("db/wordpress"), 0o700))
	database := []string{"--no-defaults", "--skip-networking", "--skip-grant-tables", "--socket=" + socket, "--datadir=" + app.path("db"),
		"--innodb-log-file-size=8M", "--innodb-flush-method=nosync"}
	if os.Geteuid() == 0 {
		database = append(database, "--user=root")
	}
	serve(t, "unix", socket, nil, need(t, "/usr/sbin/mariadbd", remedy), database...)

	prepend := "auto_prepend_file=" + root + "/prepend.php"
	t.Log(run(t, app.environment(), php, "-d", prepend, root+"/install.php"))
	serve(t, "tcp", app.address, app.environment(), php, "-d", prepend, "-S", app.address, "-t", root)
	return app
}

// MediaWiki starts Debian's MediaWiki on SQLite, in the sub-folder /w.
func MediaWiki(t testing.TB) *App {
	t.Helper()
	app := newApp(t, "mediawiki", "/w/index.php/Page_%d")
	const remedy = "install Debian's mediawiki, php-cli, php-curl and php-sqlite3"
	installed, php := need(t, "/usr/share/mediawiki", remedy), need(t, "/usr/bin/php", remedy)

	run(t, []string{"MW_CONFIG_FILE=" + app.path("LocalSettings.php")}, php, installed+"/maintenance/install.php",
		"--dbtype=sqlite", "--dbpath="+app.path("db"), "--confpath="+app.dir, "--server=http://"+app.Host, "--scriptpath=/w",
		"--skins=Vector", "--pass="+password, "Test wiki", user)
	env := app.environment("MW_CONFIG_FILE=" + app.sources(t) + "/settings.php")
	importing := []string{installed + "/maintenance/importTextFiles.php"}
	for n := range app.Pages {
		file := app.path(fmt.Sprintf("Page %d.txt", n))
		must(t, os.WriteFile(file, []byte(PageText(n)), 0o600))
		importing = append(importing, file)
	}
	run(t, env, php, importing...)
	t.Log(run(t, env, php, installed+"/maintenance/version.php"))

	must(t, os.Mkdir(app.path("site"), 0o700))
	must(t, os.Symlink(installed, app.path("site/w")))
	serve(t, "tcp", app.address, env, php, "-S", app.address, "-t", app.path("site"))
	return app
}

// Django starts a small site on Debian's Django and SQLite.
func Django(t testing.TB) *App {
	t.Helper()
	app := newApp(t, "django", "/page-%d/")
	need(t, "/usr/lib/python3/dist-packages/django", "install Debian's python3-django")
	const python = "/usr/bin/python3"
	env := app.environment("PYTHONPATH="+app.sources(t), "PYTHONDONTWRITEBYTECODE=1", "DJANGO_SETTINGS_MODULE=settings")
	t.Log(run(t, env, python, "-m", "install"))
	serve(t, "tcp", app.address, env, python, "-m", "django", "runserver", "--noreload", app.address)
	return app
}

// NextJS builds and starts a small Next.js site, whose middleware guards /members and /staff.
func NextJS(t testing.TB) *App {
	t.Helper()
	app := newApp(t, "nextjs", "/page/%d")
	sources := app.sources(t)
	next := need(t, sources+"/node_modules/next/dist/bin/next", "run `npm ci` in "+sources)
	must(t, os.Symlink(sources+"/node_modules", app.path("node_modules")))
	must(t, os.CopyFS(app.dir, os.DirFS(sources+"/site")))
	for n := range app.Pages {
		must(t, os.WriteFile(app.path(fmt.Sprintf("%d.txt", n)), []byte(PageText(n)), 0o600))
	}
	env := app.environment("NEXT_TELEMETRY_DISABLED=1", "NEXT_IGNORE_INCORRECT_LOCKFILE=1")
	t.Log(run(t, env, "node", next, "--version"))
	run(t, env, "node", next, "build", app.dir)
	host, port, err := net.SplitHostPort(app.address)
	must(t, err)
	serve(t, "tcp", app.address, env, "node", next, "start", app.dir, "--hostname", host, "--port", port)
	return app
}
