package source

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"time"
)

const (
	// passwordLasts lets the connections that open together share one run of the command, also if it fails.
	passwordLasts   = 5 * time.Second
	passwordTimeout = 30 * time.Second
)

// ErrNoPassword reports a command that has failed, and may work later.
var ErrNoPassword = errors.New("passwordCommand has given no password")

// PasswordCommand is a program that prints the present password. It is safe for concurrent use.
type PasswordCommand struct {
	args []string
	// turn guards the rest.
	turn     chan struct{}
	password string
	failure  error
	ranAt    time.Time
}

// NewPasswordCommand returns nil for no arguments.
func NewPasswordCommand(args []string) *PasswordCommand {
	if len(args) == 0 {
		return nil
	}
	return &PasswordCommand{args: args, turn: make(chan struct{}, 1)}
}

// Fill sets the password of a connection that is about to open. A nil command leaves it as it is.
func (c *PasswordCommand) Fill(ctx context.Context, password *string) error {
	if c == nil {
		return nil
	}
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if time.Since(c.ranAt) > passwordLasts {
		c.password, c.failure = c.run(ctx)
		// A caller that has given up says nothing of the command.
		if c.failure == nil || ctx.Err() == nil {
			c.ranAt = time.Now()
		}
	}
	*password = c.password
	return c.failure
}

// run's errors hold neither the arguments nor any output, as both may be secret.
func (c *PasswordCommand) run(ctx context.Context) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, passwordTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, c.args[0], c.args[1:]...)
	command.WaitDelay = time.Second
	output, err := command.Output()
	password := strings.TrimRight(string(output), "\r\n")
	var exit *exec.ExitError
	switch {
	case ctx.Err() != nil:
		return "", fmt.Errorf("%w in time; run it by hand to see why", ErrNoPassword)
	case errors.As(err, &exit):
		return "", fmt.Errorf("%w (%s); run it by hand to see why", ErrNoPassword, exit.ProcessState)
	case err != nil && !errors.Is(err, exec.ErrWaitDelay):
		return "", Permanent("give the program as the list's first entry, and each argument as one of its own",
			"passwordCommand cannot be started: %v", errors.Unwrap(err))
	case password == "" || strings.Contains(password, "\n"):
		return "", fmt.Errorf("%w; have it print the password alone, on one line", ErrNoPassword)
	}
	return password, nil
}
