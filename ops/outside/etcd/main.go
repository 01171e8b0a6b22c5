// Runs a real etcd, for tests and benchmarks to hold Tidemark against.
//
//	etcd --data-dir DIR --clients HOST:PORT,... --peers HOST:PORT,... [--member N] [FLAG...]
//
// The lists have an address for each member. All members run in this process, or with --member
// only the Nth. Other flags are etcd's own, such as --cert-file, --key-file and --unsafe-no-fsync.
// It prints "ready" once its members serve, and stops on SIGINT or SIGTERM.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net/url"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"go.etcd.io/etcd/server/v3/embed"
)

type options struct {
	clients, peers []string
	member         int
	config         *embed.Config
}

// A Config cannot be copied, so the flags are parsed again for each member.
func parse() (options, error) {
	chosen := options{config: embed.NewConfig()}
	flags := flag.NewFlagSet("etcd", flag.ExitOnError)
	clients := flags.String("clients", "", "each member's client address")
	peers := flags.String("peers", "", "each member's peer address")

	flags.IntVar(&chosen.member, "member", 0, "the one member to run, counting from 1")
	chosen.config.AddFlags(flags)
	chosen.config.LogLevel = "error"
	if err := flags.Parse(os.Args[1:]); err != nil {
		return chosen, err
	}
	chosen.clients, chosen.peers = strings.Split(*clients, ","), strings.Split(*peers, ",")
	if chosen.config.Dir == "" || *clients == "" || *peers == "" ||
		len(chosen.clients) != len(chosen.peers) {
		return chosen, errors.New("give --data-dir, and equally long --clients and --peers")
	}
	if chosen.member < 0 || chosen.member > len(chosen.peers) {
		return chosen, fmt.Errorf("--member must be from 1 to %d", len(chosen.peers))
	}
	return chosen, nil
}

func start(member int) (*embed.Etcd, error) {
	chosen, err := parse()
	if err != nil {
		return nil, err
	}
	config := chosen.config
	client := []url.URL{{Scheme: "http", Host: chosen.clients[member-1]}}
	peer := []url.URL{{Scheme: "http", Host: chosen.peers[member-1]}}
	if config.ClientTLSInfo.CertFile != "" {
		client[0].Scheme = "https"
	}
	var founders []string
	for i, address := range chosen.peers {
		founders = append(founders, fmt.Sprintf("e%d=http://%s", i+1, address))
	}
	config.Name = fmt.Sprintf("e%d", member)
	config.Dir = filepath.Join(config.Dir, config.Name)
	config.InitialCluster = strings.Join(founders, ",")
	config.ListenClientUrls, config.AdvertiseClientUrls = client, client
	config.ListenPeerUrls, config.AdvertisePeerUrls = peer, peer
	return embed.StartEtcd(config)
}

func run(stop context.Context) error {
	chosen, err := parse()
	if err != nil {
		return err
	}
	var members []*embed.Etcd
	for number := 1; number <= len(chosen.peers); number++ {
		if chosen.member == 0 || chosen.member == number {
			member, err := start(number)
			if err != nil {
				return err
			}
			// Close would first hand leadership on, which takes seconds when all are stopping.
			defer member.Server.HardStop()
			members = append(members, member)
		}
	}
	for _, member := range members {
		select {
		case <-member.Server.ReadyNotify():
		case <-stop.Done():
			return nil
		}
	}
	fmt.Println("ready")
	<-stop.Done()
	return nil
}

func main() {
	stop, release := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer release()
	if err := run(stop); err != nil {
		log.Fatal(err)
	}
}
