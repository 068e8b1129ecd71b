package grantry.interop;

import static grantry.interop.Http.send;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;

import com.nimbusds.jose.EncryptionMethod;
import com.nimbusds.jose.JWEAlgorithm;
import com.nimbusds.jose.JWSAlgorithm;
import com.nimbusds.jose.jwk.source.ImmutableJWKSet;
import com.nimbusds.jose.proc.JWEDecryptionKeySelector;
import com.nimbusds.jose.proc.JWEKeySelector;
import com.nimbusds.jose.proc.JWSKeySelector;
import com.nimbusds.jose.proc.JWSVerificationKeySelector;
import com.nimbusds.jose.proc.SecurityContext;
import com.nimbusds.jwt.EncryptedJWT;
import com.nimbusds.jwt.JWTClaimsSet;
import com.nimbusds.jwt.proc.DefaultJWTProcessor;
import com.nimbusds.oauth2.sdk.id.ClientID;
import com.nimbusds.openid.connect.sdk.UserInfoRequest;
import com.nimbusds.openid.connect.sdk.UserInfoResponse;
import com.nimbusds.openid.connect.sdk.op.OIDCProviderMetadata;
import com.nimbusds.openid.connect.sdk.token.OIDCTokens;
import com.nimbusds.openid.connect.sdk.validators.IDTokenValidator;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Nimbus decrypts ID tokens and userinfo, with every pair of algorithms that the metadata offers. */
final class EncryptionTest {
    private static final Set<JWEAlgorithm> ALGORITHMS = Set.of(
            JWEAlgorithm.parse("RSA-OAEP"),
            JWEAlgorithm.RSA_OAEP_256,
            JWEAlgorithm.ECDH_ES,
            JWEAlgorithm.ECDH_ES_A128KW,
            JWEAlgorithm.ECDH_ES_A256KW);
    private static final Set<EncryptionMethod> METHODS = Set.of(
            EncryptionMethod.A128CBC_HS256,
            EncryptionMethod.A192CBC_HS384,
            EncryptionMethod.A256CBC_HS512,
            EncryptionMethod.A128GCM,
            EncryptionMethod.A192GCM,
            EncryptionMethod.A256GCM);

    private static Server server;
    private static OIDCProviderMetadata provider;
    private static JWSKeySelector<SecurityContext> serverKeys;
    private static Browser browser;

    record Client(JWEAlgorithm algorithm, EncryptionMethod method, boolean signsUserinfo) {
        ClientID id() {
            return new ClientID(algorithm + "." + method + "." + signsUserinfo);
        }

        Map<String, Object> config() {
            var keys = new HashMap<String, Object>();
            for (String response : List.of("id_token", "userinfo")) {
                keys.put(response + "_encrypted_response_alg", algorithm.getName());
                keys.put(response + "_encrypted_response_enc", method.getName());
            }
            if (signsUserinfo) {
                keys.put("userinfo_signed_response_alg", "RS256");
            }
            return Application.config(id().getValue(), keys);
        }

        JWEKeySelector<SecurityContext> keys() {
            return new JWEDecryptionKeySelector<>(algorithm, method, new ImmutableJWKSet<>(Application.KEYS));
        }
    }

    static Stream<Client> signed() {
        return ALGORITHMS.stream()
                .flatMap(algorithm -> METHODS.stream().map(method -> new Client(algorithm, method, true)));
    }

    static Stream<Client> unsigned() {
        return ALGORITHMS.stream().map(algorithm -> new Client(algorithm, EncryptionMethod.A256GCM, false));
    }

    @BeforeAll
    static void start(@TempDir Path folder) throws Exception {
        server = new Server(folder, Stream.concat(signed(), unsigned()).map(Client::config).toList());
        provider = server.discover();
        serverKeys = new JWSVerificationKeySelector<>(JWSAlgorithm.RS256, new ImmutableJWKSet<>(server.keys()));
        browser = server.signedInBrowser();
    }

    @AfterAll
    static void stop() throws InterruptedException {
        server.stop();
    }

    @Test
    void theseAreAllThatTheMetadataOffers() {
        assertEquals(ALGORITHMS, Set.copyOf(provider.getIDTokenJWEAlgs()));
        assertEquals(ALGORITHMS, Set.copyOf(provider.getUserInfoJWEAlgs()));
        assertEquals(METHODS, Set.copyOf(provider.getIDTokenJWEEncs()));
        assertEquals(METHODS, Set.copyOf(provider.getUserInfoJWEEncs()));
    }

    @ParameterizedTest
    @MethodSource("signed")
    void theIdTokenAndUserinfoAreSignedAndThenEncrypted(Client client) throws Exception {
        OIDCTokens tokens = new Application(provider, client.id()).signIn(browser);
        var validator = new IDTokenValidator(provider.getIssuer(), client.id(), serverKeys, client.keys());
        var idToken = assertInstanceOf(EncryptedJWT.class, tokens.getIDToken());
        assertEquals("alice", validator.validate(idToken, Application.NONCE).getSubject().getValue());

        EncryptedJWT userinfo = userinfo(tokens);
        assertEquals("JWT", userinfo.getHeader().getContentType());
        JWTClaimsSet claims = open(userinfo, client);
        assertEquals("Alice Example", claims.getStringClaim("name"));
        assertEquals(provider.getIssuer().getValue(), claims.getIssuer());
        assertEquals(List.of(client.id().getValue()), claims.getAudience());
    }

    @ParameterizedTest
    @MethodSource("unsigned")
    void userinfoCanBeOnlyEncrypted(Client client) throws Exception {
        EncryptedJWT userinfo = userinfo(new Application(provider, client.id()).signIn(browser));
        assertEquals("Alice Example", open(userinfo, client).getStringClaim("name"));
        assertEquals("alice", userinfo.getPayload().toJSONObject().get("sub"));
    }

    private static EncryptedJWT userinfo(OIDCTokens tokens) throws Exception {
        var request = new UserInfoRequest(provider.getUserInfoEndpointURI(), tokens.getAccessToken());
        var response = UserInfoResponse.parse(send(request)).toSuccessResponse();
        return assertInstanceOf(EncryptedJWT.class, response.getUserInfoJWT());
    }

    private static JWTClaimsSet open(EncryptedJWT jwt, Client client) throws Exception {
        var processor = new DefaultJWTProcessor<>();
        processor.setJWEKeySelector(client.keys());
        processor.setJWSKeySelector(serverKeys);
        return processor.process(jwt, null);
    }
}
