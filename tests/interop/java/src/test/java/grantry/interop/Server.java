package grantry.interop;

import static org.junit.jupiter.api.Assertions.assertEquals;

import com.nimbusds.jose.jwk.JWKSet;
import com.nimbusds.jose.util.JSONObjectUtils;
import com.nimbusds.oauth2.sdk.id.Issuer;
import com.nimbusds.openid.connect.sdk.op.OIDCProviderMetadata;
import java.io.IOException;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/** The real binary, on a copy of the starter config with this suite's clients added. */
final class Server {
    static final int TIMEOUT_MILLIS = 60_000;

    private final String issuer;
    private final Path folder;
    private final Process process;

    Server(Path folder) throws Exception {
        this(folder, List.of());
    }

    Server(Path folder, List<Map<String, Object>> moreClients) throws Exception {
        this.folder = folder;
        copyConfig();
        String more = JSONObjectUtils.toJSONString(Map.of("clients", moreClients));
        Files.writeString(folder.resolve("config/more.yaml"), more);
        Path log = folder.resolve("log");
        process = command("serve", "--listen", "127.0.0.1:0").redirectError(log.toFile()).start();
        String greeting = firstLine(process);
        if (greeting.isEmpty()) {
            stop();
            throw new IOException("the server did not start:\n" + Files.readString(log));
        }
        issuer = greeting.substring(greeting.lastIndexOf(' ') + 1);
    }

    OIDCProviderMetadata discover() throws Exception {
        return OIDCProviderMetadata.resolve(new Issuer(issuer), TIMEOUT_MILLIS, TIMEOUT_MILLIS);
    }

    JWKSet keys() throws Exception {
        return JWKSet.load(discover().getJWKSetURI().toURL(), TIMEOUT_MILLIS, TIMEOUT_MILLIS, 0);
    }

    Browser signedInBrowser() throws Exception {
        return new Browser().visit(URI.create(issuer + "/login")).logIn("alice", secret("user", "alice"));
    }

    String secret(String kind, String name) throws Exception {
        Process show = command("secret", "show", kind, name).start();
        String secret = firstLine(show);
        assertEquals(0, show.onExit().get(TIMEOUT_MILLIS, TimeUnit.MILLISECONDS).exitValue());
        return secret;
    }

    void stop() throws InterruptedException {
        process.destroyForcibly().waitFor();
    }

    private void copyConfig() throws IOException {
        Path starter = Path.of("../../../config");
        Path config = folder.resolve("config");
        try (var paths = Files.walk(starter)) {
            for (Path path : paths.toList()) {
                Files.copy(path, config.resolve(starter.relativize(path)));
            }
        }
        try (var clients = Server.class.getResourceAsStream("/clients.yaml")) {
            Files.copy(clients, config.resolve("nimbus.yaml"));
        }
    }

    private ProcessBuilder command(String... arguments) {
        var builder = new ProcessBuilder(System.getenv("GRANTRY_BINARY")).directory(folder.toFile());
        builder.command().addAll(List.of(arguments));
        // The developer's settings must not lead the server to a real database.
        builder.environment().keySet().removeIf(name -> name.startsWith("GRANTRY_"));
        return builder;
    }

    private static String firstLine(Process process) {
        return CompletableFuture.supplyAsync(() -> process.inputReader().lines().findFirst().orElse(""))
                .completeOnTimeout("", TIMEOUT_MILLIS, TimeUnit.MILLISECONDS)
                .join();
    }
}
