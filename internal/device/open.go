package device

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/textenc"
)

// mostOutputBytes is far more than all the ports of a large router print.
const mostOutputBytes = 16 << 20

// Open reads a layout file, or a device's output, from a path; "-" is stdin, and a layout's JSON stands for itself.
// Of an output it returns the named port, or else each.
func Open(source string, stdin io.Reader, name string) ([]layout.File, error) {
	if strings.HasPrefix(source, "{") {
		f, err := layout.Parse([]byte(source))
		return []layout.File{f}, err
	}
	text, err := readSource(source, stdin)
	var files []layout.File
	if err == nil {
		files, err = parse(text, name)
	}
	return files, InFile(source, err)
}

// InFile starts an error with the file that it is about.
func InFile(source string, err error) error {
	if err == nil {
		return nil
	}
	return diag.Errorf("%s: %w", private(diag.ForFile(source).Text, "the layout"), err)
}

func readSource(path string, stdin io.Reader) (text []byte, err error) {
	if path != "-" || stdin == nil {
		file, err := os.Open(path)
		if err != nil {
			return nil, fmt.Errorf("%w; check the layout's path", errors.Unwrap(err))
		}
		defer func() { _ = file.Close() }() // it was only read
		stdin = file
	}
	text, err = io.ReadAll(io.LimitReader(stdin, mostOutputBytes+1))
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%w; check the layout's path", pathErr.Err)
	}
	if len(text) > mostOutputBytes {
		return nil, errors.New("it is too long for a layout or a device's output; name captures without --layout")
	}
	return text, err
}

var layoutKey = regexp.MustCompile(`\A\s*\{|(?m)^\s*["']?(ports|pool|format)["']?\s*:`)

func parse(text []byte, name string) ([]layout.File, error) {
	if layoutKey.Match(textenc.Decode(text)) {
		f, err := layout.Parse(text)
		f.Warnings = nil // they were about the output that it came from, and it may have been mended since
		return []layout.File{f}, err
	}
	ports, err := Read(text)
	if errors.Is(err, ErrNotOutput) {
		return nil, fmt.Errorf("%w, and no layout; for that, write 'ports:', and under it each port as '- rate: 20M' with its 'queues:'", err)
	}
	if err != nil || name == "" {
		return ports, err
	}
	f, err := Pick(ports, name)
	return []layout.File{f}, err
}
