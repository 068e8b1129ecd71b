// Starts the server that the tests sign in to.

package interop

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

const timeout = time.Minute

// server is the real binary, on a copy of the starter config with testdata added.
type server struct {
	issuer string
	folder string
}

func serve(t *testing.T) *server {
	t.Helper()
	s := &server{folder: t.TempDir()}
	for _, source := range []string{"../../../config", "testdata"} {
		check(t, os.CopyFS(filepath.Join(s.folder, "config"), os.DirFS(source)))
	}

	ctx, stop := context.WithTimeout(context.Background(), timeout)
	t.Cleanup(stop)
	process := s.command(ctx, "serve", "--listen", "127.0.0.1:0")
	var log strings.Builder
	process.Stderr = &log
	stdout, err := process.StdoutPipe()
	check(t, err)
	check(t, process.Start())
	t.Cleanup(func() {
		stop()
		_ = process.Wait() // It reports the kill.
		if t.Failed() {
			t.Log(log.String())
		}
	})

	greeting, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatalf("the server did not start: %v", err)
	}
	words := strings.Fields(greeting)
	s.issuer = words[len(words)-1]
	return s
}

func (s *server) secret(t *testing.T, kind, name string) string {
	t.Helper()
	output, err := s.command(t.Context(), "secret", "show", kind, name).Output()
	check(t, err)
	return strings.TrimSpace(string(output))
}

func (s *server) command(ctx context.Context, arguments ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, os.Getenv("GRANTRY_BINARY"), arguments...)
	command.Dir = s.folder
	// The developer's settings must not lead the server to a real database.
	command.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "GRANTRY_")
	})
	return command
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
