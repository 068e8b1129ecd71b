package grantry.interop;

import static grantry.interop.Http.send;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.nimbusds.jose.JOSEException;
import com.nimbusds.jose.JWSAlgorithm;
import com.nimbusds.jose.jwk.Curve;
import com.nimbusds.jose.jwk.ECKey;
import com.nimbusds.jose.jwk.JWK;
import com.nimbusds.jose.jwk.JWKSet;
import com.nimbusds.jose.jwk.KeyUse;
import com.nimbusds.jose.jwk.gen.ECKeyGenerator;
import com.nimbusds.jose.jwk.gen.RSAKeyGenerator;
import com.nimbusds.oauth2.sdk.AuthorizationCodeGrant;
import com.nimbusds.oauth2.sdk.AuthorizationGrant;
import com.nimbusds.oauth2.sdk.ResponseType;
import com.nimbusds.oauth2.sdk.Scope;
import com.nimbusds.oauth2.sdk.TokenRequest;
import com.nimbusds.oauth2.sdk.TokenResponse;
import com.nimbusds.oauth2.sdk.auth.ClientAuthentication;
import com.nimbusds.oauth2.sdk.auth.PrivateKeyJWT;
import com.nimbusds.oauth2.sdk.id.ClientID;
import com.nimbusds.openid.connect.sdk.AuthenticationRequest;
import com.nimbusds.openid.connect.sdk.AuthenticationResponseParser;
import com.nimbusds.openid.connect.sdk.Nonce;
import com.nimbusds.openid.connect.sdk.OIDCTokenResponse;
import com.nimbusds.openid.connect.sdk.OIDCTokenResponseParser;
import com.nimbusds.openid.connect.sdk.op.OIDCProviderMetadata;
import com.nimbusds.openid.connect.sdk.token.OIDCTokens;
import java.net.URI;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** A client that authenticates with `private_key_jwt`. */
record Application(OIDCProviderMetadata provider, ClientID id) {
    static final Nonce NONCE = new Nonce();
    static final JWKSet KEYS = generateKeys();

    static Map<String, Object> config(String id, Map<String, Object> more) {
        var client = new HashMap<>(more);
        client.put("client_id", id);
        client.put("token_endpoint_auth_method", "private_key_jwt");
        client.put("jwks", KEYS.toPublicJWKSet().toJSONObject());
        client.put("redirect_uris", List.of(Browser.CALLBACK.toString()));
        client.put("scopes", List.of("openid", "profile"));
        return client;
    }

    static ECKey generateSigningKey() throws JOSEException {
        return new ECKeyGenerator(Curve.P_256).keyID("signing").keyUse(KeyUse.SIGNATURE).generate();
    }

    ClientAuthentication assertion(URI audience) throws JOSEException {
        return assertion(audience, KEYS.getKeyByKeyId("signing").toECKey());
    }

    ClientAuthentication assertion(URI audience, ECKey key) throws JOSEException {
        return new PrivateKeyJWT(id, audience, JWSAlgorithm.ES256, key.toPrivateKey(), key.getKeyID(), null);
    }

    /** The user must be signed in, and not yet have allowed this client. */
    AuthorizationGrant authorize(Browser browser) throws Exception {
        var scope = new Scope("openid", "profile");
        var request = new AuthenticationRequest.Builder(ResponseType.CODE, scope, id, Browser.CALLBACK)
                .endpointURI(provider.getAuthorizationEndpointURI())
                .nonce(NONCE)
                .build();
        URI callback = browser.visit(request.toURI()).press("Allow").location();
        var code = AuthenticationResponseParser.parse(callback).toSuccessResponse().getAuthorizationCode();
        return new AuthorizationCodeGrant(code, Browser.CALLBACK);
    }

    TokenResponse redeem(AuthorizationGrant grant, ClientAuthentication assertion) throws Exception {
        var request = new TokenRequest.Builder(provider.getTokenEndpointURI(), assertion, grant).build();
        return OIDCTokenResponseParser.parse(send(request));
    }

    OIDCTokens signIn(Browser browser) throws Exception {
        TokenResponse response = redeem(authorize(browser), assertion(URI.create(provider.getIssuer().getValue())));
        assertTrue(response.indicatesSuccess(), () -> response.toHTTPResponse().getBody());
        return ((OIDCTokenResponse) response).getOIDCTokens();
    }

    private static JWKSet generateKeys() {
        try {
            return new JWKSet(List.<JWK>of(
                    generateSigningKey(),
                    new ECKeyGenerator(Curve.P_256).keyID("ec").keyUse(KeyUse.ENCRYPTION).generate(),
                    new RSAKeyGenerator(2048).keyID("rsa").keyUse(KeyUse.ENCRYPTION).generate()));
        } catch (JOSEException error) {
            throw new IllegalStateException(error);
        }
    }
}
