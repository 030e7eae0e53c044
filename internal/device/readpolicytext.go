package device

import (
	"regexp"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/trace"
)

const classDefault = "class-default"

// A policy is a part of 'show policy-map interface', split into its classes.
type policy struct {
	port    string
	classes []*policyClass
	// priority has the "queue stats for all priority classes" of each level.
	priority []*policyClass
}

type policyClass struct {
	name     string
	matchAll bool
	matches  []string
	// text is all else that is printed for it, as one line.
	text  string
	child *policy
}

var (
	policyLine    = regexp.MustCompile(`^Service-policy ?(?:\(?[a-z]+\)? )??(input|output)? ?:`)
	classLine     = regexp.MustCompile(`^Class-map(?: \(queuing\))?: (\S+)`)
	interfaceLine = regexp.MustCompile(`^(` + interfaceName + `)(?:$| - |: ?(?:EFP|Service Instance|DLCI|VC) ?([\d/]+))`)
	policyCommand = regexp.MustCompile(`[#>] ?sh\w* policy-map int\w* (` + interfaceName + `)`)
	prompt        = regexp.MustCompile(`^[\w./:()-]+[#>]`)
	restOfMatch   = regexp.MustCompile(`^(?:(?:\(\d+\)|af\d\d|cs\d|ef|default|\d+)(?: |$))+$`)
	dscpMatch     = regexp.MustCompile(`^(not )?(?:ip |ipv6 )?(dscp|precedence) (.+)`)
)

// splitPolicies returns each port's output policy. It goes by class-default, which ends a policy, since a paste may have lost its indents.
func splitPolicies(lines []string) (outputs []*policy) {
	var open []*policy // each is the child of the one before
	var class *policyClass
	var portName, previous string
	var texts []string
	enter := func(next *policyClass) {
		if class != nil {
			class.text = oneLine(texts)
		}
		class, texts = next, nil
	}
	inMatch := false
	for _, line := range lines {
		if line = oneLine([]string{line}); line == "" {
			continue
		}
		continued := inMatch && restOfMatch.MatchString(line)
		inMatch = continued
		started, named := policyLine.FindStringSubmatch(line), classLine.FindStringSubmatch(line)
		switch command := policyCommand.FindStringSubmatch(line); {
		case command != nil || prompt.MatchString(line) && class != nil && class.name == classDefault ||
			strings.Contains(line, "line protocol is"):
			enter(nil)
			if open = nil; command != nil {
				portName = command[1]
			}
		case started != nil && started[1] != "":
			enter(nil)
			if header := interfaceLine.FindStringSubmatch(previous); header != nil {
				portName = strings.TrimSuffix(strings.TrimSuffix(header[1], ":")+":"+header[2], ":")
			}
			if open = []*policy{{port: portName}}; started[1] == "output" {
				outputs = append(slices.DeleteFunc(outputs, func(earlier *policy) bool { return earlier.port == portName }), open[0])
			}
		case len(open) == 0:
		case started != nil && class != nil:
			class.child = new(policy)
			open = append(open, class.child)
			enter(nil)
		case named != nil:
			for len(open) > 1 && open[len(open)-1].ended() {
				open = open[:len(open)-1]
			}
			enter(&policyClass{name: named[1], matchAll: strings.Contains(line, "match-all")})
			if p := open[len(open)-1]; !p.ended() {
				p.classes = append(p.classes, class)
			}
		case strings.HasPrefix(line, "queue stats for all priority"):
			enter(new(policyClass))
			open[len(open)-1].priority = append(open[len(open)-1].priority, class)
		case class == nil:
		case continued:
			class.matches[len(class.matches)-1] += " " + line
		case strings.HasPrefix(line, "Match:"):
			class.matches, inMatch = append(class.matches, strings.TrimSpace(line[len("Match:"):])), true
		default:
			texts = append(texts, line)
		}
		previous = line
	}
	enter(nil)
	return slices.DeleteFunc(outputs, func(p *policy) bool { return len(p.classes) == 0 })
}

func (p *policy) ended() bool {
	return len(p.classes) > 0 && p.classes[len(p.classes)-1].name == classDefault
}

// dscps returns those that the class is sure to take, and the matches that are about something else.
func (c *policyClass) dscps() (dscps []int, unknown []string) {
	var hits [len(dscpClaims{})]int
	for _, match := range c.matches {
		own, known := matchedDSCPs(match)
		if !known {
			unknown = append(unknown, match)
		}
		for _, dscp := range own {
			hits[dscp]++
		}
	}
	return dscpsWhere(func(dscp int) bool { return hits[dscp] > 0 && (!c.matchAll || hits[dscp] == len(c.matches)) }), unknown
}

func matchedDSCPs(match string) (dscps []int, known bool) {
	found := dscpMatch.FindStringSubmatch(match)
	if found == nil {
		return dscpsWhere(func(int) bool { return match == "any" }), match == "any" || match == "none"
	}
	var listed []int
	for word := range strings.FieldsSeq(found[3]) {
		value, err := trace.ParseDSCP(strings.Trim(word, "()"))
		if err != nil {
			return nil, false
		}
		if word[0] != '(' { // which only repeats the name before it, or is an index
			listed = append(listed, value)
		}
	}
	return dscpsWhere(func(dscp int) bool {
		if found[2] == "precedence" {
			dscp >>= 3
		}
		return slices.Contains(listed, dscp) == (found[1] == "")
	}), true
}
