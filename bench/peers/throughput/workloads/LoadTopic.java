import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.NewTopic;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Arguments: brokers, topic, partitions, folder. Makes the topic, and sends the lines of each BBB-P.txt to partition P. */
public class LoadTopic {
  public static void main(String[] args) throws Exception {
    String topic = args[1];
    Map<String, Object> settings =
        Map.of("bootstrap.servers", args[0], "batch.size", 256 * 1024, "linger.ms", 100, "enable.idempotence", true,
            "max.in.flight.requests.per.connection", 1);
    try (var admin = Admin.create(Map.of("bootstrap.servers", args[0]))) {
      admin.createTopics(List.of(new NewTopic(topic, Integer.parseInt(args[2]), (short) 1))).all().get();
    }
    try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer());
        var files = Files.list(Path.of(args[3]))) {
      for (Path file : files.sorted().toList()) {
        int partition = Integer.parseInt(file.getFileName().toString().split("[-.]")[1]);
        for (String line : Files.readAllLines(file)) {
          producer.send(new ProducerRecord<>(topic, partition, null, line), LoadTopic::stopOnFailure);
        }
      }
    }
  }

  private static void stopOnFailure(Object sent, Exception failure) {
    if (failure == null) return;
    failure.printStackTrace();
    Runtime.getRuntime().halt(1);
  }
}
