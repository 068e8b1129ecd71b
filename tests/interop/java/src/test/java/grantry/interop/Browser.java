package grantry.interop;

import java.io.IOException;
import java.net.URI;
import org.jsoup.Connection;
import org.jsoup.Jsoup;
import org.jsoup.nodes.Document;
import org.jsoup.nodes.Element;
import org.jsoup.nodes.FormElement;

/** A minimal browser that keeps cookies, follows redirects and submits the forms of the pages. */
final class Browser {
    /** Nothing listens here: the browser stops at the redirect. */
    static final URI CALLBACK = URI.create("http://127.0.0.1:3000/callback");

    private final Connection session =
            Jsoup.newSession().followRedirects(false).timeout(Server.TIMEOUT_MILLIS);
    private URI location;
    private Document page;

    URI location() {
        return location;
    }

    Browser visit(URI address) throws IOException {
        location = address;
        page = null;
        if (address.toString().startsWith(CALLBACK.toString())) {
            return this;
        }
        return load(session.newRequest(address.toString()));
    }

    Browser logIn(String username, String password) throws IOException {
        page.expectFirst("input[name=username]").val(username);
        page.expectFirst("input[name=password]").val(password);
        return press("Sign in");
    }

    Browser press(String label) throws IOException {
        Element button = page.expectFirst("button:containsOwn(" + label + ")");
        Connection request = ((FormElement) button.closest("form")).submit();
        if (button.hasAttr("name")) {
            request.data(button.attr("name"), button.val());
        }
        return load(request);
    }

    private Browser load(Connection request) throws IOException {
        Connection.Response response = request.execute();
        if (response.hasHeader("Location")) {
            return visit(location.resolve(response.header("Location")));
        }
        page = response.parse();
        return this;
    }
}
