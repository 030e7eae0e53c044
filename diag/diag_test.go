package diag

import (
	"errors"
	"fmt"
	"io/fs"
	"testing"
)

func TestNamesAreFoundWhateverTheWording(t *testing.T) {
	file, hide := Name{Kind: File, Text: "the"}, func(Name) string { return "X" }
	w := Truncated.WarnText(Textf("copy %s", Textf("[%s]", file)), "%s: the file ends at %d%%", file, 5)
	if w.Message != "the: the file ends at 5%" || w.MessageText.Spell(hide) != "X: the file ends at 5%" ||
		w.RemedyText.Spell(hide) != "copy [X]" {
		t.Errorf("got %+v", w)
	}
	err := errors.Join(fmt.Errorf("first, %w", Errorf("%s: %w", file, Errorf("in %s: %w", file, fs.ErrNotExist))), errors.New("the end"))
	if got := SpellError(err, hide); got != "first, X: in X: file does not exist\nthe end" || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %q", got)
	}
}

func TestAWarningWithoutNamesIsAPlainValue(t *testing.T) {
	w := CaptureDrops.Warn("100%", "lost %d", 3)
	if w != (Warning{Code: "capture_drops", Message: "lost 3", Remedy: "100%"}) || w.Gravity() != Doubt ||
		(Warning{Code: "new"}).Gravity() != Note {
		t.Errorf("got %+v", w)
	}
}
