package grantry

import (
	"os"
	"syscall"
)

// claimStreams moves the protocol to descriptors of its own. Replacing os.Stdout would not be enough:
// loggers made earlier, C code and child processes keep writing to descriptor 1.
func claimStreams() (in, out *os.File, err error) {
	devNull, err := os.Open(os.DevNull)
	if err != nil {
		return nil, nil, err
	}
	defer devNull.Close()
	if in, err = divert(0, int(devNull.Fd())); err == nil {
		out, err = divert(1, 2)
	}
	return in, out, err
}

// divert points a descriptor elsewhere, and returns a file for its earlier target.
func divert(descriptor, target int) (*os.File, error) {
	private, err := syscall.Dup(descriptor)
	if err != nil {
		return nil, err
	}
	syscall.CloseOnExec(private)
	return os.NewFile(uintptr(private), "server"), dup2(target, descriptor)
}
