package rig

import (
	"fmt"
	"strconv"
)

const clusterSlots = 16384

// Cluster is a Redis Cluster of masters without replicas. It needs Redis 7.
type Cluster struct {
	Nodes []*Redis // in the order of their slots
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
		if err := c.addNode(shard, shard*clusterSlots/shards, (shard+1)*clusterSlots/shards-1); err != nil {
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

func (c *Cluster) addNode(shard, firstSlot, lastSlot int) error {
	bus, err := FreeAddress()
	if err != nil {
		return err
	}
	node, err := StartRedis("--cluster-enabled", "yes", "--cluster-port", portOf(bus))
	if err != nil {
		return err
	}
	earlier := c.Nodes
	c.Nodes = append(c.Nodes, node)
	if _, err := node.Do("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(shard+1)); err != nil {
		return err
	}
	if _, err := node.Do("CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(firstSlot), strconv.Itoa(lastSlot)); err != nil {
		return err
	}
	for _, other := range earlier {
		if _, err := other.Do("CLUSTER", "MEET", "127.0.0.1", portOf(node.Address), portOf(bus)); err != nil {
			return err
		}
	}
	return nil
}

// Kill ends every node.
func (c *Cluster) Kill() {
	for _, node := range c.Nodes {
		node.Kill()
	}
}
