package rig

import (
	"fmt"
	"strconv"
)

const clusterSlots = 16384

// Cluster is a Redis Cluster of masters, and any replicas added to it. It needs Redis 7.
type Cluster struct {
	Nodes []*Redis // the masters in the order of their slots, then the replicas
	URL   string   // redis://a?addr=b&addr=c
}

// StartCluster shares the slots evenly and returns when every node serves.
func StartCluster(shards int) (*Cluster, error) {
	if shards < 1 {
		return nil, fmt.Errorf("a cluster needs at least 1 shard, not %d", shards)
	}
	cluster := &Cluster{}
	if err := cluster.form(shards); err != nil {
		cluster.Kill()
		return nil, err
	}
	cluster.URL = cluster.Nodes[0].URL
	separator := "?"
	for _, node := range cluster.Nodes[1:] {
		cluster.URL += separator + "addr=" + node.Address
		separator = "&"
	}
	if shards == 1 {
		cluster.URL += "?cluster=true"
	}
	return cluster, nil
}

func (c *Cluster) form(shards int) error {
	for shard := range shards {
		first, last := strconv.Itoa(shard*clusterSlots/shards), strconv.Itoa((shard+1)*clusterSlots/shards-1)
		if _, err := c.addNode([]string{"CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(shard + 1)}, []string{"CLUSTER", "ADDSLOTSRANGE", first, last}); err != nil {
			return err
		}
	}
	for _, node := range c.Nodes {
		if err := node.awaitReply("cluster_state:ok", "CLUSTER", "INFO"); err != nil {
			return err
		}
	}
	return nil
}

// addNode starts a node, runs commands on it, and then introduces it to the others.
func (c *Cluster) addNode(commands ...[]string) (*Redis, error) {
	bus, err := FreeAddress()
	if err != nil {
		return nil, err
	}
	node, err := StartRedis("--cluster-enabled", "yes", "--cluster-port", portOf(bus))
	if err != nil {
		return nil, err
	}
	earlier := c.Nodes
	c.Nodes = append(c.Nodes, node)
	for _, command := range commands {
		if _, err := node.Do(command...); err != nil {
			return nil, err
		}
	}
	for _, other := range earlier {
		if _, err := other.Do("CLUSTER", "MEET", "127.0.0.1", portOf(node.Address), portOf(bus)); err != nil {
			return nil, err
		}
	}
	return node, nil
}

// AddReplica returns when a new node has a copy of master's data.
func (c *Cluster) AddReplica(master *Redis) (*Redis, error) {
	id, err := master.Do("CLUSTER", "MYID")
	if err != nil {
		return nil, err
	}
	node, err := c.addNode()
	if err != nil {
		return nil, err
	}
	if err := node.awaitReply("OK", "CLUSTER", "REPLICATE", id); err != nil {
		return nil, err
	}
	if err := node.awaitReply("cluster_state:ok", "CLUSTER", "INFO"); err != nil {
		return nil, err
	}
	return node, node.awaitReply("master_link_status:up", "INFO", "replication")
}

// Kill ends every node.
func (c *Cluster) Kill() {
	for _, node := range c.Nodes {
		node.Kill()
	}
}
