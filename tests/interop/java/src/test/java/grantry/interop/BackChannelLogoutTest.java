package grantry.interop;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.nimbusds.jose.JWSAlgorithm;
import com.nimbusds.jose.jwk.source.ImmutableJWKSet;
import com.nimbusds.jose.proc.BadJOSEException;
import com.nimbusds.jose.proc.JWSVerificationKeySelector;
import com.nimbusds.jose.proc.SecurityContext;
import com.nimbusds.jwt.JWT;
import com.nimbusds.oauth2.sdk.http.HTTPRequest;
import com.nimbusds.oauth2.sdk.id.ClientID;
import com.nimbusds.openid.connect.sdk.BackChannelLogoutRequest;
import com.nimbusds.openid.connect.sdk.LogoutRequest;
import com.nimbusds.openid.connect.sdk.op.OIDCProviderMetadata;
import com.nimbusds.openid.connect.sdk.validators.IDTokenValidator;
import com.nimbusds.openid.connect.sdk.validators.LogoutTokenValidator;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.URI;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Nimbus parses and validates what is posted to a client when its user signs out. */
final class BackChannelLogoutTest {
    private static final ClientID CLIENT = new ClientID("listener");

    private final CompletableFuture<HTTPRequest> posted = new CompletableFuture<>();
    private HttpServer listener;
    private URI address;
    private Server server;

    @BeforeEach
    void start(@TempDir Path folder) throws Exception {
        listener = HttpServer.create(new InetSocketAddress("127.0.0.1", 0), 0);
        listener.createContext("/logout", this::receive);
        listener.start();
        address = URI.create("http://127.0.0.1:" + listener.getAddress().getPort() + "/logout");
        var client = Application.config(CLIENT.getValue(), Map.of("backchannel_logout_uri", address.toString()));
        server = new Server(folder, List.of(client));
    }

    @AfterEach
    void stop() throws InterruptedException {
        listener.stop(0);
        server.stop();
    }

    @Test
    void theLogoutTokenNamesTheUserAndTheSession() throws Exception {
        OIDCProviderMetadata provider = server.discover();
        assertTrue(provider.supportsBackChannelLogout());
        assertTrue(provider.supportsBackChannelLogoutSession());
        var keys = new JWSVerificationKeySelector<SecurityContext>(
                JWSAlgorithm.RS256, new ImmutableJWKSet<>(server.keys()));
        var idTokens = new IDTokenValidator(provider.getIssuer(), CLIENT, keys, null);
        // With `true`, it insists on the type `logout+jwt`.
        var logoutTokens = new LogoutTokenValidator(provider.getIssuer(), CLIENT, true, keys, null);

        Browser browser = server.signedInBrowser();
        JWT idToken = new Application(provider, CLIENT).signIn(browser).getIDToken();
        var login = idTokens.validate(idToken, Application.NONCE);
        browser.visit(new LogoutRequest(provider.getEndSessionEndpointURI(), idToken).toURI());

        var request = BackChannelLogoutRequest.parse(posted.get(Server.TIMEOUT_MILLIS, TimeUnit.MILLISECONDS));
        var logout = logoutTokens.validate(request.getLogoutToken());
        assertEquals(login.getSubject(), logout.getSubject());
        assertNotNull(login.getSessionID());
        assertEquals(login.getSessionID(), logout.getSessionID());
        assertThrows(BadJOSEException.class, () -> logoutTokens.validate(idToken));
    }

    private void receive(HttpExchange exchange) throws IOException {
        try (exchange) {
            var request = new HTTPRequest(HTTPRequest.Method.valueOf(exchange.getRequestMethod()), address);
            request.setHeader("Content-Type", exchange.getRequestHeaders().getFirst("Content-Type"));
            request.setBody(new String(exchange.getRequestBody().readAllBytes(), UTF_8));
            exchange.sendResponseHeaders(200, -1);
            posted.complete(request);
        }
    }
}
