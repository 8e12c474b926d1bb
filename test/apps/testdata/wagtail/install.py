import os

import django
import wagtail
from django.apps import apps
from django.core.management import call_command

django.setup()
call_command("migrate", verbosity=0)
apps.get_model("auth.User").objects.create_superuser(os.environ["SITE_USER"], password=os.environ["SITE_PASSWORD"])
site = apps.get_model("wagtailcore.Site").objects.get()
site.hostname = os.environ["SITE_HOST"]
site.save()
Page = apps.get_model("wagtailcore.Page")
for n in range(10):
    site.root_page.add_child(instance=Page(title=f"Page {n}", slug=f"page-{n}", search_description=f"Text of page {n}."))
site.root_page.add_child(instance=Page(title="Café", slug="café", search_description="Open."))
members = site.root_page.add_child(instance=Page(title="Members", slug="members", search_description="For members only."))
members.view_restrictions.create(restriction_type="login")
print("Wagtail", wagtail.__version__, "on Django", django.get_version())
