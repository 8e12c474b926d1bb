from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse
from django.urls import include, path
from wagtail.models import Page


@login_required(login_url="/admin/login/")
def publish(request: HttpRequest, slug: str) -> HttpResponse:
    """Does what the Publish button does. The admin has no form for pages of the plain type."""
    page = Page.objects.get(slug=slug)
    page.search_description = request.GET["text"]
    page.save_revision(user=request.user).publish()
    return HttpResponse("Published.")


urlpatterns = [
    path("admin/", include("wagtail.admin.urls")),
    path("publish/<str:slug>/", publish),
    path("", include("wagtail.urls")),
]
