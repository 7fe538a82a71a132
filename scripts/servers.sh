#!/usr/bin/env bash
# Run one server on loopback, in the foreground, until it is stopped. None of them asks for a password.
#
#   scripts/servers.sh KIND PORT DIR
#
#   s3       moto. It takes any keys, and keeps its buckets in memory.
#   hdfs     a name node and a data node. DIR/conf is its HADOOP_CONF_DIR.
#   yarn     a resource manager and a node manager. DIR/conf is its HADOOP_CONF_DIR. To make HDFS its
#            default file system, start it with the HADOOP_CONF_DIR of that.
#   thrift   Spark's Thrift server with Delta, for JDBC and ODBC. Its metastore is DIR/metastore_db.
#   kafka    one broker, which makes a topic on first use.
#
# DIR holds the server's data from one start to the next. Jars come from Maven Central, into pmuclean's cache.
set -euo pipefail

if [[ $# -ne 3 || ! $1 =~ ^(s3|hdfs|yarn|thrift|kafka)$ || ! $2 =~ ^[0-9]+$ ]]; then
  echo "Usage: $0 s3|hdfs|yarn|thrift|kafka PORT DIR" >&2
  exit 2
fi
kind=$1 port=$2
scripts=$(cd "$(dirname "$0")" && pwd)
python=${PYSPARK_PYTHON:-$scripts/../.venv/bin/python}
mkdir -p "$3"
cd "$3"

class_path() {  # COORDINATES...
  PMUCLEAN_JARS='' "$python" -c '
import sys
from pmuclean.storage.maven import Package
print(":".join(str(jar) for coordinate in sys.argv[1:] for jar in Package(coordinate).jars()))' "$@"
}

spark_home() {
  "$python" -c 'import importlib.util as u; print(u.find_spec("pyspark").submodule_search_locations[0])'
}

export JAVA_HOME=${JAVA_HOME:-$(dirname "$(dirname "$(readlink -f "$(command -v java)")")")}
java=("$JAVA_HOME/bin/java" -Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Djava.net.preferIPv4Stack=true)

case $kind in
s3)
  exec "$python" -m moto.server -H 127.0.0.1 -p "$port"
  ;;

hdfs | yarn)
  jars=$(class_path org.apache.hadoop:hadoop-client-minicluster:3.5.0 org.junit.jupiter:junit-jupiter-api:5.13.3 \
    ch.qos.reload4j:reload4j:1.2.22 org.bouncycastle:bcpkix-jdk18on:1.82)
  exec "${java[@]}" --add-opens java.base/java.lang=ALL-UNNAMED -cp "$jars${HADOOP_CONF_DIR:+:$HADOOP_CONF_DIR}" \
    "$scripts/Hadoop.java" "$kind" "$port"
  ;;

thrift)
  jars=$("$python" -c 'from pmuclean.spark.jars import delta_jars; print(*delta_jars(None), sep=":")')
  SPARK_HOME=$(spark_home)
  export SPARK_HOME SPARK_LOCAL_IP=127.0.0.1
  exec "$SPARK_HOME/bin/spark-submit" --master 'local[*]' --properties-file "$scripts/../conf/spark-thrift.conf" \
    --driver-class-path "$jars" --class org.apache.spark.sql.hive.thriftserver.HiveThriftServer2 spark-internal \
    --hiveconf hive.server2.thrift.bind.host=127.0.0.1 --hiveconf "hive.server2.thrift.port=$port"
  ;;

kafka)
  jars=$(class_path org.apache.kafka:kafka_2.13:4.1.1 org.slf4j:slf4j-simple:1.7.36)
  controller=$("$python" -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
  cat >server.properties <<END
process.roles=broker,controller
node.id=1
log.dirs=data
controller.quorum.voters=1@127.0.0.1:$controller
controller.listener.names=CONTROLLER
listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_PLAINTEXT:SASL_PLAINTEXT,SASL_SSL:SASL_SSL
listeners=PLAINTEXT://127.0.0.1:$port,CONTROLLER://127.0.0.1:$controller
advertised.listeners=PLAINTEXT://127.0.0.1:$port
offsets.topic.replication.factor=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
num.partitions=2
END
  [[ ! -f extra.properties ]] || cat extra.properties >>server.properties  # yours, such as those for SASL
  java+=(-Dorg.slf4j.simpleLogger.defaultLogLevel=warn -cp "$jars")
  [[ -f data/meta.properties ]] || "${java[@]}" kafka.tools.StorageTool format -t cG11Y2xlYW4tbG9vcGJhYw -c server.properties
  exec "${java[@]}" kafka.Kafka server.properties
  ;;
esac
