import os

import django
from django.apps import apps
from django.core.management import call_command

django.setup()
call_command("migrate", verbosity=0)
apps.get_model("auth.User").objects.create_superuser(os.environ["SITE_USER"], password=os.environ["SITE_PASSWORD"])
pages = apps.get_model("flatpages.FlatPage").objects
for n in range(10):
    pages.create(url=f"/page-{n}/", title=f"Page {n}", content=f"Text of page {n}.").sites.add(1)
pages.create(url="/members/", title="Members", content="For members only.", registration_required=True).sites.add(1)
print("Django", django.get_version())
