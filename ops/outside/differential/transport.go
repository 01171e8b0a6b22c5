// Calls to one server, over gRPC or through its JSON gateway.

package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"reflect"
	"strings"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

const patience = time.Minute

type method struct {
	name           string
	request, reply proto.Message
	routes         []string // of the gateway
	streams        bool
}

var (
	kvRange = &method{"KV/Range", &pb.RangeRequest{}, &pb.RangeResponse{},
		[]string{"kv/range"}, false}
	kvRangeStream = &method{"KV/RangeStream", &pb.RangeRequest{}, &pb.RangeStreamResponse{},
		nil, true}
	kvPut = &method{"KV/Put", &pb.PutRequest{}, &pb.PutResponse{},
		[]string{"kv/put"}, false}
	kvDelete = &method{"KV/DeleteRange", &pb.DeleteRangeRequest{}, &pb.DeleteRangeResponse{},
		[]string{"kv/deleterange"}, false}
	kvTxn = &method{"KV/Txn", &pb.TxnRequest{}, &pb.TxnResponse{},
		[]string{"kv/txn"}, false}
	kvCompact = &method{"KV/Compact", &pb.CompactionRequest{}, &pb.CompactionResponse{},
		[]string{"kv/compaction"}, false}
	leaseGrant = &method{"Lease/LeaseGrant", &pb.LeaseGrantRequest{}, &pb.LeaseGrantResponse{},
		[]string{"lease/grant"}, false}
	leaseRevoke = &method{"Lease/LeaseRevoke", &pb.LeaseRevokeRequest{}, &pb.LeaseRevokeResponse{},
		[]string{"lease/revoke", "kv/lease/revoke"}, false}
	leaseKeepAlive = &method{"Lease/LeaseKeepAlive", &pb.LeaseKeepAliveRequest{},
		&pb.LeaseKeepAliveResponse{}, []string{"lease/keepalive"}, true}
	leaseTimeToLive = &method{"Lease/LeaseTimeToLive", &pb.LeaseTimeToLiveRequest{},
		&pb.LeaseTimeToLiveResponse{}, []string{"lease/timetolive", "kv/lease/timetolive"}, false}
	leaseLeases = &method{"Lease/LeaseLeases", &pb.LeaseLeasesRequest{}, &pb.LeaseLeasesResponse{},
		[]string{"lease/leases", "kv/lease/leases"}, false}
	watchWatch = &method{"Watch/Watch", &pb.WatchRequest{}, &pb.WatchResponse{},
		[]string{"watch"}, true}

	methods = []*method{kvRange, kvRangeStream, kvPut, kvDelete, kvTxn, kvCompact, leaseGrant,
		leaseRevoke, leaseKeepAlive, leaseTimeToLive, leaseLeases, watchWatch}
)

// How a request travels. The zero value is gRPC.
type route struct {
	path     string
	spelling protojson.MarshalOptions
}

func (r route) transport() string {
	if r.path == "" {
		return "gRPC"
	}
	return "JSON"
}

type failure struct {
	Code       int
	Message    string
	httpStatus int
}

func (f failure) Error() string {
	return fmt.Sprintf("code %d, HTTP status %d: %s", f.Code, f.httpStatus, f.Message)
}

type answer struct {
	replies []proto.Message
	failure failure
}

func (a answer) ok() bool {
	return a.failure == failure{}
}

type server struct {
	address    string
	isTidemark bool
	connection *grpc.ClientConn
	web        http.Client
}

type stream struct {
	send      func(proto.Message) // gRPC only
	halfClose func()
	receive   func() (proto.Message, error) // io.EOF at a good end
	close     func()
}

func dial(address string, isTidemark bool) *server {
	connection, err := grpc.NewClient("passthrough:///"+address, grpc.WithNoProxy(),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
	check(err)
	return &server{address, isTidemark, connection, http.Client{Transport: &http.Transport{}}}
}

func (s *server) call(m *method, via route, request proto.Message) (got answer) {
	alarm := time.AfterFunc(patience, func() { fail("%s does not answer %v", s.address, request) })
	defer alarm.Stop()
	call := s.open(m, via, request)
	defer call.close()
	call.halfClose()
	for {
		reply, err := call.receive()
		if err == io.EOF {
			return got
		}
		if refusal, refused := err.(failure); refused {
			return answer{got.replies, refusal}
		}
		if err != nil {
			fail("%s of %s to %s: %v", m.name, show(request), s.address, err)
		}
		got.replies = append(got.replies, reply)
	}
}

// For the test's own calls, which must succeed.
func (s *server) ask(m *method, request proto.Message) proto.Message {
	got := s.call(m, route{}, request)
	if !got.ok() {
		fail("%s refused %s: %v", s.address, show(request), got.failure)
	}
	return got.replies[0]
}

func (s *server) open(m *method, via route, first proto.Message) stream {
	if via.path == "" {
		return s.openGRPC(m, first)
	}
	return s.openJSON(m, via, first)
}

func (s *server) openGRPC(m *method, first proto.Message) stream {
	life, end := context.WithCancel(context.Background())
	shape := &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}
	call, err := s.connection.NewStream(life, shape, "/etcdserverpb."+m.name)
	check(err)
	send := func(request proto.Message) {
		// After io.EOF, receiving gives the reason.
		if err := call.SendMsg(request); err != io.EOF {
			check(err)
		}
	}
	receive := func() (proto.Message, error) {
		reply := m.reply.ProtoReflect().New().Interface()
		err := call.RecvMsg(reply)
		if err != nil && err != io.EOF {
			err = failure{Code: int(status.Code(err)), Message: status.Convert(err).Message()}
		}
		return reply, err
	}
	send(first)
	return stream{send, func() { check(call.CloseSend()) }, receive, end}
}

func (s *server) openJSON(m *method, via route, only proto.Message) stream {
	body, err := via.spelling.Marshal(only)
	check(err)
	life, end := context.WithCancel(context.Background())
	request, err := http.NewRequestWithContext(life, "POST", "http://"+s.address+via.path,
		bytes.NewReader(body))
	check(err)
	request.Header.Set("Content-Type", "application/json")
	response, err := s.web.Do(request)
	check(err)
	texts := json.NewDecoder(response.Body)
	receive := func() (proto.Message, error) {
		var text json.RawMessage
		if err := texts.Decode(&text); err != nil {
			return nil, err
		}
		if response.StatusCode != http.StatusOK {
			refusal := failure{httpStatus: response.StatusCode}
			check(json.Unmarshal(text, &refusal))
			return nil, refusal
		}
		return parseReply(m, text)
	}
	return stream{nil, func() {}, receive, func() { end(); response.Body.Close() }}
}

// Takes only the one spelling that etcd writes, so that equal messages mean equal JSON.
func parseReply(m *method, text []byte) (proto.Message, error) {
	if m.streams {
		var line map[string]json.RawMessage
		if json.Unmarshal(text, &line) != nil || len(line) != 1 || line["result"] == nil {
			return nil, fmt.Errorf("this is no result: %s", text)
		}
		text = line["result"]
	}
	reply := m.reply.ProtoReflect().New().Interface()
	if err := protojson.Unmarshal(text, reply); err != nil {
		return nil, fmt.Errorf("%w in %s", err, text)
	}
	usual, err := protojson.MarshalOptions{UseProtoNames: true}.Marshal(reply)
	check(err)
	var got, wanted any
	check(json.Unmarshal(text, &got))
	check(json.Unmarshal(usual, &wanted))
	if !reflect.DeepEqual(got, wanted) {
		return nil, fmt.Errorf("etcd would write %s as %s", text, usual)
	}
	return reply, nil
}

func (s *server) awaitZero(gauge string) {
	for began := time.Now(); time.Since(began) < patience; time.Sleep(10 * time.Millisecond) {
		response, err := s.web.Get("http://" + s.address + "/metrics")
		check(err)
		lines, isZero := bufio.NewScanner(response.Body), false
		for lines.Scan() {
			isZero = isZero || strings.TrimSpace(lines.Text()) == gauge+" 0"
		}
		response.Body.Close()
		if isZero {
			return
		}
	}
	fail("%s of %s stays above 0", gauge, s.address)
}
