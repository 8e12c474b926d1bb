from django.contrib import admin, messages
from django.contrib.auth.views import LoginView
from django.contrib.flatpages.views import flatpage
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import redirect, render
from django.urls import path
from django.utils.translation import gettext
from django.views.decorators.cache import cache_control


def contact(request: HttpRequest) -> HttpResponse:
    if request.method == "POST":
        messages.success(request, f"We will write to {request.POST['email']}")
        return redirect("/page-0/")
    return render(request, "contact.html")


@cache_control(public=True, max_age=600)
def basket(request: HttpRequest) -> HttpResponse:
    """Reads a cookie and the language, and forgets Vary: Cookie."""
    return JsonResponse({"basket": request.COOKIES.get("basket"), "greeting": gettext("Welcome,")})


def team(request: HttpRequest) -> HttpResponse:
    """Knows its caller by a field of its own, and sends no Cache-Control."""
    return JsonResponse({"team": request.headers.get("X-Team")})


def search(request: HttpRequest) -> HttpResponse:
    """Gives htmx a fragment, and forgets Vary: HX-Request."""
    wants_fragment = "HX-Request" in request.headers and "HX-Boosted" not in request.headers
    return HttpResponse("A fragment" if wants_fragment else "A whole page")


urlpatterns = [
    path("admin/", admin.site.urls),
    path("accounts/login/", LoginView.as_view(template_name="admin/login.html")),
    path("contact/", contact),
    path("basket/", basket),
    path("api/team/", team),
    path("search/", search),
    path("<path:url>", flatpage),
]
