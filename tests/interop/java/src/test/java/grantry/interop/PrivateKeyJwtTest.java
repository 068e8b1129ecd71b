package grantry.interop;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.nimbusds.oauth2.sdk.AuthorizationGrant;
import com.nimbusds.oauth2.sdk.ClientCredentialsGrant;
import com.nimbusds.oauth2.sdk.OAuth2Error;
import com.nimbusds.oauth2.sdk.TokenResponse;
import com.nimbusds.oauth2.sdk.auth.ClientAuthentication;
import com.nimbusds.oauth2.sdk.id.ClientID;
import java.net.URI;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Nimbus authenticates by a signed assertion. */
final class PrivateKeyJwtTest {
    private static final AuthorizationGrant GRANT = new ClientCredentialsGrant();

    private static Server server;
    private static Application application;
    private static URI endpoint;

    @BeforeAll
    static void start(@TempDir Path folder) throws Exception {
        var client = Application.config("keyed", Map.of("grant_types", List.of("client_credentials")));
        server = new Server(folder, List.of(client));
        application = new Application(server.discover(), new ClientID("keyed"));
        endpoint = application.provider().getTokenEndpointURI();
    }

    @AfterAll
    static void stop() throws InterruptedException {
        server.stop();
    }

    /** The other tests name the issuer as the audience. */
    @Test
    void anAssertionForTheTokenEndpointIsAcceptedOnce() throws Exception {
        ClientAuthentication assertion = application.assertion(endpoint);
        TokenResponse response = application.redeem(GRANT, assertion);
        assertTrue(response.indicatesSuccess(), () -> response.toHTTPResponse().getBody());
        assertRefused(assertion);
    }

    @Test
    void anAssertionForAnotherServerIsRefused() throws Exception {
        assertRefused(application.assertion(URI.create("https://other.example.com")));
    }

    @Test
    void anAssertionByAnotherKeyIsRefused() throws Exception {
        assertRefused(application.assertion(endpoint, Application.generateSigningKey()));
    }

    private static void assertRefused(ClientAuthentication assertion) throws Exception {
        var error = application.redeem(GRANT, assertion).toErrorResponse().getErrorObject();
        assertEquals(OAuth2Error.INVALID_CLIENT.getCode(), error.getCode());
    }
}
