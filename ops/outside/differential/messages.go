// Walking, printing and comparing messages of any type.

package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

var longString = regexp.MustCompile(`("(?:[^"\\]|\\.){40})(?:[^"\\]|\\.)+"|"(?:[^"\\]|\\.)*"`)

type field = protoreflect.FieldDescriptor

// Such as KeyValue.version.
func nameOf(f field) string {
	return string(f.Parent().Name()) + "." + string(f.Name())
}

// Visits each value that is set, at any depth.
func eachValue(m proto.Message, visit func(protoreflect.Message, field, protoreflect.Value)) {
	owner := m.ProtoReflect()
	one := func(f field, value protoreflect.Value) {
		if f.Message() != nil {
			eachValue(value.Message().Interface(), visit)
		}
		visit(owner, f, value)
	}
	owner.Range(func(f field, value protoreflect.Value) bool {
		if !f.IsList() {
			one(f, value)
			return true
		}
		for i := 0; i < value.List().Len(); i++ {
			one(f, value.List().Get(i))
		}
		return true
	})
}

// The messages of one type in `m`, which may be one itself.
func within[T proto.Message](m proto.Message) (found []T) {
	note := func(inner proto.Message) {
		if typed, is := inner.(T); is {
			found = append(found, typed)
		}
	}
	eachValue(m, func(_ protoreflect.Message, f field, value protoreflect.Value) {
		if f.Message() != nil {
			note(value.Message().Interface())
		}
	})
	note(m)
	return found
}

func dropField(m proto.Message, name string) {
	eachValue(m, func(owner protoreflect.Message, f field, _ protoreflect.Value) {
		if nameOf(f) == name {
			owner.Clear(f)
		}
	})
}

func show(m proto.Message) string {
	text := prototext.MarshalOptions{EmitASCII: true}.Format(m)
	return "{" + longString.ReplaceAllStringFunc(text, func(quoted string) string {
		if start := longString.FindStringSubmatch(quoted)[1]; start != "" {
			return fmt.Sprintf(`%s"+%d`, start, len(quoted)-len(start)-1)
		}
		return quoted
	}) + "}"
}

func (a answer) String() string {
	var lines []string
	for _, reply := range a.replies {
		lines = append(lines, show(reply))
	}
	if !a.ok() {
		lines = append(lines, a.failure.Error())
	}
	return strings.Join(lines, "\n          ")
}

func requireEqual(what string, request proto.Message, theirs, ours answer) {
	if theirs.failure != ours.failure || !slices.EqualFunc(theirs.replies, ours.replies, proto.Equal) {
		fail("the answers differ: %s\nrequest:  %s\netcd:     %v\ntidemark: %v",
			what, show(request), theirs, ours)
	}
}
