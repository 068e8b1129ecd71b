package grantry.interop;

import static grantry.interop.Http.send;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotEquals;
import static org.junit.jupiter.api.Assertions.assertNotNull;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.nimbusds.jose.JWSAlgorithm;
import com.nimbusds.jose.proc.BadJOSEException;
import com.nimbusds.jose.util.DefaultResourceRetriever;
import com.nimbusds.oauth2.sdk.AuthorizationCodeGrant;
import com.nimbusds.oauth2.sdk.AuthorizationGrant;
import com.nimbusds.oauth2.sdk.ErrorObject;
import com.nimbusds.oauth2.sdk.GrantType;
import com.nimbusds.oauth2.sdk.OAuth2Error;
import com.nimbusds.oauth2.sdk.RefreshTokenGrant;
import com.nimbusds.oauth2.sdk.ResponseType;
import com.nimbusds.oauth2.sdk.Scope;
import com.nimbusds.oauth2.sdk.TokenRequest;
import com.nimbusds.oauth2.sdk.TokenResponse;
import com.nimbusds.oauth2.sdk.TokenRevocationRequest;
import com.nimbusds.oauth2.sdk.auth.ClientAuthentication;
import com.nimbusds.oauth2.sdk.auth.ClientSecretBasic;
import com.nimbusds.oauth2.sdk.auth.Secret;
import com.nimbusds.oauth2.sdk.http.HTTPRequest;
import com.nimbusds.oauth2.sdk.http.HTTPResponse;
import com.nimbusds.oauth2.sdk.id.ClientID;
import com.nimbusds.oauth2.sdk.id.State;
import com.nimbusds.oauth2.sdk.pkce.CodeChallengeMethod;
import com.nimbusds.oauth2.sdk.pkce.CodeVerifier;
import com.nimbusds.oauth2.sdk.token.AccessToken;
import com.nimbusds.oauth2.sdk.token.BearerAccessToken;
import com.nimbusds.oauth2.sdk.token.BearerTokenError;
import com.nimbusds.openid.connect.sdk.AuthenticationRequest;
import com.nimbusds.openid.connect.sdk.AuthenticationResponse;
import com.nimbusds.openid.connect.sdk.AuthenticationResponseParser;
import com.nimbusds.openid.connect.sdk.Nonce;
import com.nimbusds.openid.connect.sdk.OIDCError;
import com.nimbusds.openid.connect.sdk.OIDCTokenResponse;
import com.nimbusds.openid.connect.sdk.OIDCTokenResponseParser;
import com.nimbusds.openid.connect.sdk.Prompt;
import com.nimbusds.openid.connect.sdk.SubjectType;
import com.nimbusds.openid.connect.sdk.UserInfoRequest;
import com.nimbusds.openid.connect.sdk.UserInfoResponse;
import com.nimbusds.openid.connect.sdk.claims.IDTokenClaimsSet;
import com.nimbusds.openid.connect.sdk.claims.UserInfo;
import com.nimbusds.openid.connect.sdk.op.OIDCProviderMetadata;
import com.nimbusds.openid.connect.sdk.token.OIDCTokens;
import com.nimbusds.openid.connect.sdk.validators.AccessTokenValidator;
import com.nimbusds.openid.connect.sdk.validators.IDTokenValidator;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** The Nimbus OAuth 2.0 SDK, which is configured with only the issuer and parses every reply strictly. */
final class NimbusTest {
    private static final ClientID CLIENT = new ClientID("nimbus");
    private static final Scope SCOPE = new Scope("openid", "profile", "email", "groups");

    private final State state = new State();
    private final Nonce nonce = new Nonce();
    private final CodeVerifier verifier = new CodeVerifier();
    private Server server;
    private OIDCProviderMetadata provider;
    private ClientAuthentication credentials;

    @BeforeEach
    void discover(@TempDir Path folder) throws Exception {
        server = new Server(folder);
        provider = server.discover();
        credentials = new ClientSecretBasic(CLIENT, new Secret(server.secret("client", CLIENT.getValue())));
    }

    @AfterEach
    void stop() throws InterruptedException {
        server.stop();
    }

    @Test
    void theMetadataOffersWhatAClientNeeds() {
        assertTrue(provider.getResponseTypes().contains(ResponseType.CODE));
        assertTrue(provider.getGrantTypes().contains(GrantType.REFRESH_TOKEN));
        assertTrue(provider.getScopes().containsAll(SCOPE));
        assertTrue(provider.getIDTokenJWSAlgs().contains(JWSAlgorithm.RS256));
        assertTrue(provider.supportsAuthorizationResponseIssuerParam());
        assertEquals(List.of(SubjectType.PUBLIC, SubjectType.PAIRWISE), provider.getSubjectTypes());
        assertEquals(List.of(CodeChallengeMethod.S256), provider.getCodeChallengeMethods());
        assertNotNull(provider.getEndSessionEndpointURI());
    }

    @Test
    void aUserSignsIn() throws Exception {
        OIDCTokens tokens = signIn();
        assertEquals(SCOPE, tokens.getBearerAccessToken().getScope());
        assertEquals(3600, tokens.getBearerAccessToken().getLifetime());

        IDTokenClaimsSet claims = validate(tokens, nonce);
        assertEquals("alice", claims.getSubject().getValue());
        assertEquals(List.of("admin", "staff"), claims.getStringListClaim("groups"));
        assertNotNull(claims.getAuthenticationTime());
        assertThrows(BadJOSEException.class, () -> validate(tokens, new Nonce()));
    }

    @Test
    void aDenialComesBackAsAnError() throws Exception {
        assertError(OAuth2Error.ACCESS_DENIED, decide("Deny").toErrorResponse().getErrorObject());
    }

    @Test
    void aSilentRequestNeedsASession() throws Exception {
        Browser browser = new Browser().visit(request().prompt(Prompt.Type.NONE).build().toURI());
        assertError(OIDCError.LOGIN_REQUIRED, callback(browser).toErrorResponse().getErrorObject());
    }

    @Test
    void aWrongSecretIsAnInvalidClient() throws Exception {
        AuthorizationGrant grant = authorize();
        credentials = new ClientSecretBasic(CLIENT, new Secret());
        ErrorObject error = redeem(grant).toErrorResponse().getErrorObject();
        assertError(OAuth2Error.INVALID_CLIENT, error);
        assertEquals(401, error.getHTTPStatusCode());
    }

    /** By POST, the SDK sends the token in the body. */
    @ParameterizedTest
    @EnumSource(names = {"GET", "POST"})
    void userinfoHasTheClaims(HTTPRequest.Method method) throws Exception {
        var request = new UserInfoRequest(provider.getUserInfoEndpointURI(), method, signIn().getAccessToken());
        UserInfo user = UserInfoResponse.parse(send(request)).toSuccessResponse().getUserInfo();
        assertEquals("alice", user.getSubject().getValue());
        assertEquals("Alice Example", user.getName());
        assertEquals("alice@example.com", user.getEmailAddress());
        assertTrue(user.getEmailVerified());
        assertEquals(List.of("admin", "staff"), user.getStringListClaim("groups"));
    }

    @Test
    void userinfoWithoutATokenGivesABareChallenge() throws Exception {
        HTTPResponse response = send(new HTTPRequest(HTTPRequest.Method.GET, provider.getUserInfoEndpointURI()));
        assertEquals(401, response.getStatusCode());
        // RFC 6750 section 3.1.
        assertNull(BearerTokenError.parse(response.getWWWAuthenticate()).getCode());
    }

    @Test
    void userinfoRefusesWhatIsNoAccessToken() throws Exception {
        assertUserinfoRefuses(new BearerAccessToken(), BearerTokenError.INVALID_TOKEN);
        assertUserinfoRefuses(new BearerAccessToken(signIn().getIDTokenString()), BearerTokenError.INVALID_TOKEN);
    }

    @Test
    void userinfoRefusesATokenThatWasNarrowedToLeaveOutOpenid() throws Exception {
        var grant = new RefreshTokenGrant(signIn().getRefreshToken());
        var request = new TokenRequest(provider.getTokenEndpointURI(), credentials, grant, new Scope("email"));
        AccessToken narrowed = TokenResponse.parse(send(request)).toSuccessResponse().getTokens().getAccessToken();
        assertUserinfoRefuses(narrowed, BearerTokenError.INSUFFICIENT_SCOPE);
    }

    @Test
    void aRefreshRotatesTheTokenAndKeepsTheLogin() throws Exception {
        OIDCTokens first = signIn();
        OIDCTokens second = tokens(refresh(first));
        assertNotEquals(first.getRefreshToken(), second.getRefreshToken());
        assertNotEquals(first.getAccessToken(), second.getAccessToken());

        // OpenID Connect Core section 12.2.
        IDTokenClaimsSet before = validate(first, nonce);
        IDTokenClaimsSet after = validate(second, null);
        assertEquals(before.getSubject(), after.getSubject());
        assertEquals(before.getAuthenticationTime(), after.getAuthenticationTime());
    }

    @Test
    void aReplayedRefreshTokenEndsTheGrant() throws Exception {
        OIDCTokens spent = signIn();
        OIDCTokens successor = tokens(refresh(spent));
        assertError(OAuth2Error.INVALID_GRANT, refresh(spent).toErrorResponse().getErrorObject());
        assertEnded(successor);
    }

    @Test
    void revokingTheRefreshTokenEndsTheGrant() throws Exception {
        OIDCTokens tokens = signIn();
        send(new TokenRevocationRequest(provider.getRevocationEndpointURI(), credentials, tokens.getRefreshToken()))
                .ensureStatusCode(200);
        assertEnded(tokens);
    }

    private AuthenticationRequest.Builder request() {
        return new AuthenticationRequest.Builder(ResponseType.CODE, SCOPE, CLIENT, Browser.CALLBACK)
                .endpointURI(provider.getAuthorizationEndpointURI())
                .state(state)
                .nonce(nonce)
                .codeChallenge(verifier, CodeChallengeMethod.S256);
    }

    private AuthenticationResponse decide(String button) throws Exception {
        Browser browser = new Browser().visit(request().build().toURI());
        return callback(browser.logIn("alice", server.secret("user", "alice")).press(button));
    }

    /** Errors too must carry the state and the issuer. */
    private AuthenticationResponse callback(Browser browser) throws Exception {
        AuthenticationResponse response = AuthenticationResponseParser.parse(browser.location());
        assertEquals(state, response.getState());
        assertEquals(provider.getIssuer(), response.getIssuer());
        return response;
    }

    private AuthorizationGrant authorize() throws Exception {
        var code = decide("Allow").toSuccessResponse().getAuthorizationCode();
        return new AuthorizationCodeGrant(code, Browser.CALLBACK, verifier);
    }

    private OIDCTokens signIn() throws Exception {
        return tokens(redeem(authorize()));
    }

    private TokenResponse refresh(OIDCTokens tokens) throws Exception {
        return redeem(new RefreshTokenGrant(tokens.getRefreshToken()));
    }

    private TokenResponse redeem(AuthorizationGrant grant) throws Exception {
        var request = new TokenRequest.Builder(provider.getTokenEndpointURI(), credentials, grant).build();
        return OIDCTokenResponseParser.parse(send(request));
    }

    private IDTokenClaimsSet validate(OIDCTokens tokens, Nonce expected) throws Exception {
        var keys = provider.getJWKSetURI().toURL();
        // The default retriever gives up after half a second, which a busy machine can take.
        var retriever = new DefaultResourceRetriever(Server.TIMEOUT_MILLIS, Server.TIMEOUT_MILLIS);
        var validator = new IDTokenValidator(provider.getIssuer(), CLIENT, JWSAlgorithm.RS256, keys, retriever);
        IDTokenClaimsSet claims = validator.validate(tokens.getIDToken(), expected);
        AccessTokenValidator.validate(tokens.getAccessToken(), JWSAlgorithm.RS256, claims.getAccessTokenHash());
        return claims;
    }

    private void assertEnded(OIDCTokens tokens) throws Exception {
        assertError(OAuth2Error.INVALID_GRANT, refresh(tokens).toErrorResponse().getErrorObject());
        assertUserinfoRefuses(tokens.getAccessToken(), BearerTokenError.INVALID_TOKEN);
    }

    private void assertUserinfoRefuses(AccessToken token, BearerTokenError expected) throws Exception {
        HTTPResponse response = send(new UserInfoRequest(provider.getUserInfoEndpointURI(), token));
        assertEquals(expected.getHTTPStatusCode(), response.getStatusCode());
        assertError(expected, UserInfoResponse.parse(response).toErrorResponse().getErrorObject());
        // The parser above would fall back on the body.
        assertError(expected, BearerTokenError.parse(response.getWWWAuthenticate()));
    }

    private static void assertError(ErrorObject expected, ErrorObject actual) {
        assertEquals(expected.getCode(), actual.getCode());
    }

    private static OIDCTokens tokens(TokenResponse response) {
        assertTrue(response.indicatesSuccess(), () -> response.toHTTPResponse().getBody());
        return ((OIDCTokenResponse) response).getOIDCTokens();
    }
}
