export default {
  // node_modules is a link that leaves the site's folder.
  turbopack: { root: '/' },
  // agentUpgrade would ask the network for advisories.
  experimental: { agentUpgrade: false, cpus: 1 },
};
