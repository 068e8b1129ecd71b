package grantry

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"runtime/debug"
	"strconv"
)

// Serve answers the server until it closes standard input.
//
// From here on, whatever the process or its children print goes to standard error, and so to the log.
func Serve(plugin Plugin) {
	in, out, err := claimStreams()
	if err == nil {
		err = (&worker{instance: instance{Plugin: plugin}, in: bufio.NewReader(in), out: out}).run()
	}
	if err != nil {
		log.Fatalf("cannot talk to the server: %v", err)
	}
}

// message is one line of JSON-RPC 2.0, in either direction.
type message struct {
	Version string          `json:"jsonrpc"`
	ID      json.RawMessage `json:"id"`
	Method  string          `json:"method,omitempty"`
	Params  json.RawMessage `json:"params,omitempty"`
	Result  json.RawMessage `json:"result,omitempty"`
	Error   *rpcError       `json:"error,omitempty"`
}

type worker struct {
	instance
	in     *bufio.Reader
	out    io.Writer
	lastID int
}

func (w *worker) run() error {
	for {
		line, err := w.in.ReadBytes('\n')
		if err == io.EOF {
			return nil
		}
		if err == nil {
			err = w.reply(line)
		}
		if err != nil {
			return err
		}
	}
}

func (w *worker) reply(line []byte) error {
	var request message
	err := json.Unmarshal(line, &request)
	reply := message{ID: request.ID}
	switch {
	case errors.As(err, new(*json.SyntaxError)):
		reply.Error = &rpcError{codeParse, "the line is not JSON"}
	case err != nil || request.Method == "":
		reply.Error = &rpcError{codeInvalidRequest, "the line is not a request"}
	case request.ID == nil:
		// JSON-RPC forbids answering a notification, and the contract has none to act on.
		return nil
	default:
		if reply.Result, err = w.handleRequest(request); err != nil {
			reply.Error = &rpcError{codeInternal, err.Error()}
			if coded := (*rpcError)(nil); errors.As(err, &coded) {
				reply.Error.Code = coded.Code
			}
		}
	}
	return w.send(reply)
}

// handleRequest calls the plugin, and turns a panic into an error.
func (w *worker) handleRequest(request message) (result json.RawMessage, err error) {
	host := &Host{send: w.callHost}
	defer host.end()
	defer func() {
		if cause := recover(); cause != nil {
			_, _ = os.Stderr.Write(debug.Stack())
			result, err = nil, fmt.Errorf("panic: %v", cause)
		}
	}()
	answer, err := w.handle(request.Method, request.Params, host)
	if err != nil {
		return nil, err
	}
	return json.Marshal(answer)
}

// callHost sends a request to the server, and waits for its reply.
func (w *worker) callHost(method string, params json.RawMessage) (json.RawMessage, error) {
	w.lastID++
	id := strconv.Itoa(w.lastID)
	if err := w.send(message{ID: json.RawMessage(id), Method: method, Params: params}); err != nil {
		return nil, err
	}
	line, err := w.in.ReadBytes('\n')
	if err != nil {
		return nil, err
	}
	var reply message
	if json.Unmarshal(line, &reply) != nil || string(reply.ID) != id || reply.Method != "" {
		return nil, errors.New("the server did not answer")
	}
	if reply.Error != nil {
		return nil, reply.Error
	}
	return reply.Result, nil
}

func (w *worker) send(line message) error {
	line.Version = "2.0"
	return json.NewEncoder(w.out).Encode(line)
}
