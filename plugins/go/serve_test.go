package grantry

import (
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// The test binary doubles as the worker.
func TestMain(m *testing.M) {
	if os.Getenv("PROBE_WORKER") == "" {
		os.Exit(m.Run())
	}
	early := os.Stdout
	var kept *Host
	Serve(Plugin{Grant: func(request GrantRequest, host *Host) (Decision, error) {
		switch request.Parameters["do"] {
		case "chatter":
			fmt.Fprintln(early, "from print")
			child := exec.Command("sh", "-c", "cat; echo from a child")
			child.Stdin, child.Stdout = os.Stdin, os.Stdout
			return Allow(), child.Run()
		case "panic":
			panic("oh no")
		case "fail":
			return Allow(), errors.New("the directory is down")
		case "forget":
			return nil, nil
		case "nil":
			return (*Allowed)(nil), nil
		case "unwritable":
			return Allow().Claim("n", math.NaN()), nil
		case "count":
			count, err := host.KVIncrement("key", 5)
			return Allow().Lifetime(count), err
		case "keep":
			kept = host
		case "reuse":
			return Allow(), kept.KVPut("key", 1, 5)
		}
		return Allow(), nil
	}})
}

const (
	configure = `{"id":0,"method":"configure","params":{"issuer":"i"}}`
	allowed   = `{"jsonrpc":"2.0","id":9,"result":{"allow":{}}}`
)

func grant(do string) string {
	return `{"jsonrpc":"2.0","id":9,"future":1,"method":"grant","params":{"grant_type":"g","future":1,` +
		`"client":{"client_id":"c"},"now":1,"parameters":{"do":"` + do + `"}}}`
}

// runWorker returns the worker's lines and its log. The worker must end with its input.
func runWorker(t *testing.T, lines ...string) ([]string, string) {
	t.Helper()
	var log strings.Builder
	worker := exec.Command(os.Args[0])
	worker.Env = append(os.Environ(), "PROBE_WORKER=1")
	worker.Stdin, worker.Stderr = strings.NewReader(strings.Join(lines, "\n")+"\n"), &log
	output, err := worker.Output()
	if err != nil {
		t.Fatal(err, log.String())
	}
	return strings.Split(strings.TrimSpace(string(output)), "\n"), log.String()
}

func TestStrayOutputGoesToTheLog(t *testing.T) {
	replies, log := runWorker(t, configure, grant("chatter"), grant(strings.Repeat("x", 200_000)))
	same(t, replies[1:], []string{allowed, allowed})
	same(t, log, "from print\nfrom a child\n")
}

func TestAnErrorOrABadLineFailsOneRequest(t *testing.T) {
	for line, want := range map[string]string{
		grant("panic"):               `9,"error":{"code":-32603,"message":"panic: oh no"}`,
		grant("fail"):                `9,"error":{"code":-32603,"message":"the directory is down"}`,
		grant("forget"):              `9,"error":{"code":-32603,`,
		grant("nil"):                 `9,"error":{"code":-32603,`,
		grant("unwritable"):          `9,"error":{"code":-32603,`,
		`{`:                          `null,"error":{"code":-32700,`,
		`[]`:                         `null,"error":{"code":-32600,`,
		`{"id":1}`:                   `1,"error":{"code":-32600,`,
		configure:                    `0,"error":{"code":-32600,`,
		`{"id":1,"method":"future"}`: `1,"error":{"code":-32601,`,
		`{"id":1,"method":"mint"}`:   `1,"error":{"code":-32601,`,
		`{"id":1,"method":"grant"}`:  `1,"error":{"code":-32602,`,

		`{"id":1,"method":"grant","params":{}}`:                 `1,"error":{"code":-32602,`,
		strings.Replace(grant(""), `"now":1`, `"now":"one"`, 1): `9,"error":{"code":-32602,`,
	} {
		replies, _ := runWorker(t, configure, line, grant(""))
		if !strings.HasPrefix(replies[1], `{"jsonrpc":"2.0","id":`+want) || replies[2] != allowed {
			t.Errorf("%s gave %s", line, replies)
		}
	}
}

func TestAGrantBeforeConfigureIsRefusedAndANotificationIgnored(t *testing.T) {
	replies, _ := runWorker(t, `{"method":"future"}`, grant(""))
	want := `{"jsonrpc":"2.0","id":9,"error":{"code":-32600,"message":"the plugin is not configured yet"}}`
	same(t, replies, []string{want})
}

func TestAHostServiceIsAskedAndAnswered(t *testing.T) {
	replies, _ := runWorker(t, configure,
		grant("count"), `{"id":1,"result":{"value":3}}`,
		grant("count"), `{"id":2,"error":{"code":-32601,"message":"no"}}`)
	same(t, replies[1:], []string{
		`{"jsonrpc":"2.0","id":1,"method":"kv_increment","params":{"key":"key","ttl":5}}`,
		`{"jsonrpc":"2.0","id":9,"result":{"allow":{"lifetime":3}}}`,
		`{"jsonrpc":"2.0","id":2,"method":"kv_increment","params":{"key":"key","ttl":5}}`,
		`{"jsonrpc":"2.0","id":9,"error":{"code":-32603,"message":"kv_increment: no"}}`,
	})
}

func TestAHostEndsWithItsCall(t *testing.T) {
	replies, _ := runWorker(t, configure, grant("keep"), grant("reuse"))
	if !strings.Contains(replies[2], "after its call had ended") {
		t.Error(replies)
	}
}
