package grantry.interop;

import com.nimbusds.oauth2.sdk.Request;
import com.nimbusds.oauth2.sdk.http.HTTPRequest;
import com.nimbusds.oauth2.sdk.http.HTTPResponse;
import java.io.IOException;

/** Sends the SDK's requests with timeouts, because by default the SDK waits forever. */
final class Http {
    private Http() {}

    static HTTPResponse send(Request request) throws IOException {
        return send(request.toHTTPRequest());
    }

    static HTTPResponse send(HTTPRequest request) throws IOException {
        request.setReadTimeout(Server.TIMEOUT_MILLIS);
        return request.send();
    }
}
