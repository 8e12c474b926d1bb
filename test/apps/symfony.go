package apps

import "testing"

// Symfony starts a shop on Debian's Symfony. Each product page includes its price and the cart as signed fragments.
func Symfony(t testing.TB) *App {
	t.Helper()
	app := newApp(t, "symfony", "/product/%d")
	const remedy = "install Debian's php-cli, php-symfony-framework-bundle, php-symfony-twig-bundle and php-symfony-yaml"
	for _, part := range []string{"Bundle/FrameworkBundle", "Bundle/TwigBundle", "Component/Yaml"} {
		need(t, "/usr/share/php/Symfony/"+part, remedy)
	}
	sources := app.sources(t)
	serve(t, "tcp", app.address, app.environment(), need(t, "/usr/bin/php", remedy),
		"-d", "opcache.enable_cli=1", "-S", app.address, "-t", sources, sources+"/index.php")
	return app
}
