// HDFS or YARN on loopback, with its data in the working directory. servers.sh starts it.

import java.io.File;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.MiniDFSCluster;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.MiniYARNCluster;

public class Hadoop {
    static final String HOST = "127.0.0.1";

    public static void main(String[] words) {
        try {
            int port = Integer.parseInt(words[1]);
            if (words[0].equals("hdfs")) hdfs(port);
            else yarn(port);
            System.out.println("Ready: HADOOP_CONF_DIR=" + Path.of("conf").toAbsolutePath());
            Thread.currentThread().join();
        } catch (Throwable failure) {
            failure.printStackTrace();
            System.exit(1); // or the threads of a half-started server keep the JVM alive
        }
    }

    static void hdfs(int port) throws Exception {
        File data = new File("data").getAbsoluteFile();
        new MiniDFSCluster.Builder(new Configuration(), data)
                .nameNodePort(port).numDataNodes(1).format(!data.exists()).build().waitActive();
        publish("core-site.xml", Map.of("fs.defaultFS", "hdfs://" + HOST + ":" + port, "dfs.replication", "1"));
    }

    static void yarn(int port) throws Exception {
        System.setProperty("test.build.data", new File("data").getAbsolutePath());
        Configuration conf = new YarnConfiguration();
        conf.setBoolean("yarn.minicluster.fixed.ports", true);
        for (String daemon : List.of("resourcemanager", "nodemanager")) {
            conf.set("yarn." + daemon + ".hostname", HOST);
            conf.set("yarn." + daemon + ".bind-host", HOST);
        }
        for (String service : List.of("scheduler", "resource-tracker", "admin", "webapp")) {
            try (var free = new java.net.ServerSocket(0, 1, java.net.InetAddress.getByName(HOST))) {
                conf.set("yarn.resourcemanager." + service + ".address", HOST + ":" + free.getLocalPort());
            }
        }
        conf.set("yarn.resourcemanager.address", HOST + ":" + port);
        conf.setInt("yarn.minicluster.yarn.nodemanager.resource.memory-mb", 8192);
        conf.setBoolean("yarn.nodemanager.disk-health-checker.enable", false);
        conf.set("yarn.scheduler.capacity.root.queues", "default");
        conf.set("yarn.scheduler.capacity.root.default.capacity", "100");
        conf.set("yarn.scheduler.capacity.maximum-am-resource-percent", "1");
        MiniYARNCluster cluster = new MiniYARNCluster("yarn", 1, 1, 1);
        cluster.init(conf);
        cluster.start();
        cluster.waitForNodeManagersToConnect(60_000);
        String scheduler = "yarn.resourcemanager.scheduler.address";
        publish("core-site.xml", Map.of("fs.defaultFS", conf.get("fs.defaultFS")));
        publish("yarn-site.xml", Map.of("yarn.resourcemanager.address", HOST + ":" + port, scheduler, conf.get(scheduler)));
    }

    /** Write one of the clients' files, whole or not at all. */
    static void publish(String name, Map<String, String> properties) throws Exception {
        Configuration conf = new Configuration(false);
        properties.forEach(conf::set);
        Path part = Files.createDirectories(Path.of("conf")).resolve(name + ".part");
        try (var out = Files.newOutputStream(part)) {
            conf.writeXml(out);
        }
        Files.move(part, part.resolveSibling(name), java.nio.file.StandardCopyOption.ATOMIC_MOVE);
    }
}
