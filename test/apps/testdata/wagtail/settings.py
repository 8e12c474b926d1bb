"""The least that Wagtail needs, with its invalidator for Varnish and no outside calls."""

import os
from pathlib import Path


class PurgeBackends(dict):
    """Reads the cache's address at each purge, because each test starts another cache."""

    def items(self) -> list[tuple[str, dict[str, str]]]:
        file = Path(os.environ["SITE_DIR"], "purge-to")
        if not file.exists():
            return []
        backend = "wagtail.contrib.frontend_cache.backends.HTTPBackend"
        return [("varnish", {"BACKEND": backend, "LOCATION": f"http://{file.read_text()}"})]


WAGTAILFRONTENDCACHE = PurgeBackends()
WAGTAIL_ENABLE_UPDATE_CHECK = False
WAGTAIL_GRAVATAR_PROVIDER_URL = None
WAGTAIL_SITE_NAME = "Test site"
WAGTAILADMIN_BASE_URL = f"http://{os.environ['SITE_HOST']}"

SECRET_KEY = "only for tests"
ALLOWED_HOSTS = [os.environ["SITE_HOST"], "127.0.0.1"]
ROOT_URLCONF = "urls"
STATIC_URL = "/static/"
DATABASES = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": Path(os.environ["SITE_DIR"], "db.sqlite3")}}
INSTALLED_APPS = [
    *(f"wagtail.{name}" for name in ("contrib.frontend_cache", "users", "documents", "images", "search", "admin")),
    "wagtail",
    "taggit",
    *(f"django.contrib.{name}" for name in ("auth", "contenttypes", "sessions", "messages", "staticfiles")),
]
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
]
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [Path(__file__).with_name("templates")],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ]
        },
    }
]
