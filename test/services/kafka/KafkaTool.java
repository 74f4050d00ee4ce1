import com.fasterxml.jackson.databind.*;
import java.io.*;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.*;
import java.util.concurrent.*;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.*;
import org.apache.kafka.common.header.Header;
import org.apache.kafka.common.serialization.*;

/** Kafka's Java client, driven by a JSON command a line, so that one JVM writes and reads for a whole test file. */
public class KafkaTool {
  static String brokers;
  static Admin admin;
  static final Map<String, KafkaProducer<byte[], byte[]>> producers = new HashMap<>();

  public static void main(String[] args) throws Exception {
    brokers = args[0];
    admin = Admin.create(Map.of("bootstrap.servers", brokers));
    var json = new ObjectMapper();
    var in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = in.readLine()) != null; ) {
      Object answer;
      try {
        answer = Collections.singletonMap("result", run(json.readTree(line)));
      } catch (Exception error) {
        answer = Map.of("error", error.toString());
      }
      System.out.write(json.writeValueAsBytes(answer));
      System.out.println();
    }
    System.exit(0);
  }

  static Object run(JsonNode command) throws Exception {
    String topic = command.path("topic").asText();
    String group = command.path("group").asText();
    int partitions = command.path("partitions").asInt(1);
    switch (command.get("do").asText()) {
      case "create" -> {
        admin.createTopics(List.of(new NewTopic(topic, partitions, (short) 1).configs(strings(command.path("config"))))).all().get();
        awaitPartitions(topic, partitions);
      }
      case "grow" -> {
        admin.createPartitions(Map.of(topic, NewPartitions.increaseTo(partitions))).all().get();
        awaitPartitions(topic, partitions);
      }
      case "delete" -> admin.deleteTopics(List.of(topic)).all().get();
      case "expire" -> admin.deleteRecords(Map.of(new TopicPartition(topic, 0), RecordsToDelete.beforeOffset(command.get("before").asLong()))).all().get();
      case "deleteGroup" -> admin.deleteConsumerGroups(List.of(group)).all().get();
      case "groups" -> {
        return admin.listGroups().all().get().stream().map(GroupListing::groupId).toList();
      }
      case "groupOffsets" -> {
        var offsets = new TreeMap<String, Long>();
        admin.listConsumerGroupOffsets(group).partitionsToOffsetAndMetadata().get().forEach((where, at) -> offsets.put(where.toString(), at.offset()));
        return offsets;
      }
      case "note" -> {
        return admin.listConsumerGroupOffsets(group).partitionsToOffsetAndMetadata().get().get(new TopicPartition(topic, 0)).metadata();
      }
      case "setNote" -> admin.alterConsumerGroupOffsets(group, Map.of(new TopicPartition(topic, 0), new OffsetAndMetadata(0, command.get("note").asText()))).all().get();
      case "topicId" -> {
        Uuid id = admin.describeTopics(List.of(topic)).allTopicNames().get().get(topic).topicId();
        return String.format("%016x%016x", id.getMostSignificantBits(), id.getLeastSignificantBits());
      }
      case "end" -> {
        var where = new TopicPartition(topic, 0);
        return admin.listOffsets(Map.of(where, OffsetSpec.latest())).partitionResult(where).get().offset();
      }
      case "write" -> write(topic, command);
      case "read" -> {
        return read(topic, command.path("isolation").asText("read_committed"));
      }
      default -> throw new IllegalArgumentException(command.toString());
    }
    return null;
  }

  static void awaitPartitions(String topic, int count) throws Exception {
    var last = Map.of(new TopicPartition(topic, count - 1), OffsetSpec.latest());
    for (int tries = 0; ; tries++) {
      try {
        admin.listOffsets(last).all().get();
        return;
      } catch (ExecutionException error) {
        if (tries == 200) throw error;
        Thread.sleep(50);
      }
    }
  }

  /** With `transaction`, the producer is kept, and its transaction stays open until a command has an `outcome`. */
  static void write(String topic, JsonNode command) throws Exception {
    String id = command.path("transaction").asText(null);
    var producer = producers.get(id);
    if (producer == null) {
      var config = new HashMap<String, Object>(Map.of("bootstrap.servers", brokers, "batch.size", "131072"));
      config.putAll(strings(command.path("config")));
      if (id != null) config.put("transactional.id", id);
      producer = new KafkaProducer<>(config, new ByteArraySerializer(), new ByteArraySerializer());
      if (id != null) {
        producers.put(id, producer);
        producer.initTransactions();
        producer.beginTransaction();
      }
    }
    var sent = new ArrayList<Future<RecordMetadata>>();
    for (JsonNode given : command.path("records")) {
      Integer partition = given.has("partition") ? given.get("partition").asInt() : null;
      Long timestamp = given.has("timestamp") ? given.get("timestamp").asLong() : null;
      var record = new ProducerRecord<>(topic, partition, timestamp, bytes(given.path("key")), bytes(given.path("value")));
      for (JsonNode header : given.path("headers")) record.headers().add(header.get(0).asText(), bytes(header.get(1)));
      sent.add(producer.send(record));
    }
    producer.flush();
    for (var future : sent) future.get();
    if (id == null) producer.close();
    else if (command.has("outcome")) {
      if (command.get("outcome").asText().equals("commit")) producer.commitTransaction();
      else producer.abortTransaction();
      producer.beginTransaction();
    }
  }

  static List<Object> read(String topic, String isolation) {
    Map<String, Object> config = Map.of("bootstrap.servers", brokers, "isolation.level", isolation, "fetch.max.wait.ms", "20", "max.poll.records", "10000");
    var records = new ArrayList<Object>();
    try (var consumer = new KafkaConsumer<>(config, new StringDeserializer(), new StringDeserializer())) {
      var partitions = consumer.partitionsFor(topic).stream().map(info -> new TopicPartition(topic, info.partition())).toList();
      consumer.assign(partitions);
      consumer.seekToBeginning(partitions);
      var ends = consumer.endOffsets(partitions);
      while (partitions.stream().anyMatch(where -> consumer.position(where) < ends.get(where))) {
        for (var record : consumer.poll(Duration.ofMillis(20))) {
          var headers = new ArrayList<List<String>>();
          for (Header header : record.headers())
            headers.add(Arrays.asList(header.key(), header.value() == null ? null : new String(header.value(), StandardCharsets.UTF_8)));
          var fields = new HashMap<String, Object>(Map.of("topic", topic, "partition", record.partition(), "offset", record.offset(), "timestamp", record.timestamp(), "headers", headers));
          fields.put("key", record.key());
          fields.put("value", record.value());
          records.add(fields);
        }
      }
    }
    return records;
  }

  /** Text is UTF-8, and `{ hex }` gives any bytes. */
  static byte[] bytes(JsonNode field) {
    if (field.has("hex")) return HexFormat.of().parseHex(field.get("hex").asText());
    return field.isTextual() ? field.asText().getBytes(StandardCharsets.UTF_8) : null;
  }

  static Map<String, String> strings(JsonNode object) {
    var map = new HashMap<String, String>();
    object.fieldNames().forEachRemaining(name -> map.put(name, object.get(name).asText()));
    return map;
  }
}
