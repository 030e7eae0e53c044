package table

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/bufferfit/bufferfit/diag"
)

// A clock reads a column of times: numbers, times of day, or dates with times.
type clock struct {
	// scale is the power of ten that turns a number into nanoseconds.
	scale int
	// mark is the decimal mark of the numbers.
	mark byte
	// order is that of a date such as 01/02/2024.
	order dateOrder

	// Every row must have the form of the first, or they would not share a zero.
	form timeForm
	// date is the latest date as written, and midnightNS the start of its day.
	date       string
	midnightNS int64
	latestNS   int64
	// guessedDate is a date whose day and month could not be told apart.
	guessedDate string
}

type timeForm uint8

const (
	numberForm timeForm = iota + 1
	timeOfDayForm
	dateForm
)

type dateOrder uint8

const (
	unknownOrder dateOrder = iota
	dayFirst
	monthFirst
)

const dayNS = int64(24 * time.Hour)

func (c *clock) parse(text string) (timeNS int64, err error) {
	form := numberForm
	if strings.IndexByte(text, ':') < 0 {
		timeNS, err = c.parseNumber(text)
	} else {
		timeNS, form, err = c.parseStamp(text)
	}
	if err == nil && c.form != 0 && form != c.form {
		err = diag.Errorf("the time %s is not written like those before it; write them all one way", excerpt(text))
	}
	if err == nil {
		c.form, c.latestNS = form, timeNS
	}
	return timeNS, err
}

func (c *clock) parseNumber(text string) (int64, error) {
	if c.mark == 0 {
		c.mark = decimalMark(text)
	}
	mark := max(c.mark, ',')
	if timeNS, ok := parseGrouped(text, mark, c.scale); ok {
		return timeNS, nil
	}
	if _, ok := parseGrouped(text, mark, 0); ok {
		return 0, diag.Errorf("the time %s is too large for its unit; "+
			"name the unit in a header line, such as time_ms, time_us or time_ns", excerpt(text))
	}
	if _, ok := parseFixed(text, decimalMark(text), 0); ok {
		return 0, diag.Errorf("the time %s has another decimal mark than those before it; "+
			"use one mark, and no thousands separators", excerpt(text))
	}
	return 0, notTime(text)
}

func notTime(text string) error {
	return diag.Errorf("%s is not a time; write seconds (12.000345) or a date (2024-03-01 08:10:00.534682)", excerpt(text))
}

// zoneName allows for Windows, which has "Paris, Madrid (heure d'été)" and "Russia TZ 2 Standard Time".
const zoneName = `(?:[\pL(](?:[^\d:;|"\t]|TZ \d+)*?)?`

// stamp matches a date if there is one, the time of day, AM or PM, a zone's name and its offset.
var stamp = regexp.MustCompile(`^(?:(.*?)[T ,_]+)?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)[\s\x{202f}]*(?i:([AP])\.?M\.?(?:\s|$))?\s*(` +
	zoneName + `)\s*(?:([-+]\d\d):?(\d\d)?)?(?: [A-Z]+)?$`)

// zoneHours has the zones whose names mean one thing. Any other name is read
// as UTC, which moves all times alike and leaves the gaps as they are.
var zoneHours = map[string]int64{
	"WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3,
	"JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
	"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8,
}

func (c *clock) parseStamp(text string) (int64, timeForm, error) {
	parts := stamp.FindStringSubmatch(text)
	if parts == nil {
		return 0, 0, notTime(text)
	}
	date, hour, minute, half, zone := parts[1], atoi(parts[2]), atoi(parts[3]), strings.ToUpper(parts[5]), parts[6]
	secondsNS, _ := parseFixed(parts[4], decimalMark(parts[4]), 9)
	if hour > 23 || minute > 59 || secondsNS >= 61e9 || half != "" && hour > 12 {
		return 0, 0, notTime(text)
	}
	if half != "" {
		hour = hour%12 + 12*int64(strings.Count(half, "P"))
	}
	offsetMinutes := 60 * zoneHours[zone]
	if hours := parts[7]; hours != "" {
		offsetMinutes = 60*atoi(hours) + atoi(hours[:1]+parts[8])
	}
	timeNS := (60*hour+minute-offsetMinutes)*60e9 + secondsNS
	if date == "" {
		// A time of day falls on the day that puts it nearest to the time before.
		if c.form != 0 {
			timeNS += (c.latestNS - timeNS + dayNS/2) / dayNS * dayNS
		}
		return timeNS, timeOfDayForm, nil
	}
	if date != c.date {
		if err := c.setDate(date); err != nil {
			return 0, 0, err
		}
	}
	return c.midnightNS + timeNS, dateForm, nil
}

// atoi is for text that a pattern has shown to be digits, or empty.
func atoi(digits string) int64 {
	n, _ := strconv.ParseInt(digits, 10, 64)
	return n
}

var (
	datePunctuation = regexp.MustCompile(`[-/., ]+`)
	plainLayouts    = []string{"2006 1 2", "20060102", "Jan 2 2006", "January 2 2006",
		"2 Jan 2006", "2 January 2006", "2 Jan 06", "Mon 2 Jan 2006", "Mon Jan 2 2006", "2006 002"}
	orderLayouts = map[dateOrder][]string{dayFirst: {"2 1 2006", "2 1 06"}, monthFirst: {"1 2 2006", "1 2 06"}}
)

func parseDate(date string, layouts []string) (midnightNS int64, ok bool) {
	words := strings.TrimSpace(datePunctuation.ReplaceAllString(date, " "))
	for _, layout := range layouts {
		if day, err := time.Parse(layout, words); err == nil && day.Year() > 1678 && day.Year() < 2262 {
			return day.UnixNano(), true
		}
	}
	return 0, false
}

// orderOf returns the order of day and month, if the date allows only one.
func orderOf(date string) dateOrder {
	_, canBeDayFirst := parseDate(date, orderLayouts[dayFirst])
	_, canBeMonthFirst := parseDate(date, orderLayouts[monthFirst])
	switch {
	case canBeDayFirst && (!canBeMonthFirst || strings.Contains(date, ".")):
		return dayFirst
	case canBeMonthFirst && !canBeDayFirst:
		return monthFirst
	}
	return unknownOrder
}

// learn takes note of what one value shows of the whole column.
func (c *clock) learn(text string) {
	if parts := stamp.FindStringSubmatch(text); parts != nil && c.order == unknownOrder && parts[1] != c.date {
		c.order, c.date = orderOf(parts[1]), parts[1]
	}
}

func (c *clock) setDate(date string) error {
	midnightNS, ok := parseDate(date, plainLayouts)
	if !ok && c.order != unknownOrder {
		midnightNS, ok = parseDate(date, orderLayouts[c.order])
	} else if !ok {
		// Within one day the order does not change a gap. Across two it does.
		if c.guessedDate != "" {
			return diag.Errorf("the dates %s and %s do not show whether day or month comes first; write them as 2024-03-01",
				excerpt(c.guessedDate), excerpt(date))
		}
		if c.order = orderOf(date); c.order != unknownOrder {
			return c.setDate(date)
		}
		if midnightNS, ok = parseDate(date, orderLayouts[monthFirst]); ok {
			c.guessedDate = date
		}
	}
	if !ok {
		return diag.Errorf("%s is not a date; write it as 2024-03-01", excerpt(date))
	}
	c.date, c.midnightNS = date, midnightNS
	return nil
}
