import java.io.Serializable;
import java.util.*;

/**
 * Evaluates one JavaScript expression, given as an ESTree. It knows only the syntax that the programs use, and throws
 * Unsupported at anything else, so a mistake in a program cannot pass for a failure of Spark's.
 */
@SuppressWarnings("unchecked")
final class Interpreter {
  static final class Unsupported extends RuntimeException {
    Unsupported(String what) {
      super("The Java side has no " + what);
    }
  }

  /** An arrow function, with the variables that it names. */
  static final class Closure implements Serializable {
    private final Map<String, Object> arrow;
    private final Map<String, Object> captured = new HashMap<>();
    /** Contexts, streams and RDDs stay out of the graph that a checkpoint serializes. */
    private final transient Map<String, Object> driverOnly = new HashMap<>();

    Closure(Map<String, Object> arrow, Map<String, Object> scope) {
      this.arrow = arrow;
      for (Object name : (List<Object>) arrow.get("names")) {
        Object value = scope.get(name);
        if (scope.containsKey(name)) (Main.isDriverOnly(value) ? driverOnly : captured).put((String) name, value);
      }
    }

    Object call(Object... args) {
      Map<String, Object> scope = new HashMap<>(captured);
      if (driverOnly != null) scope.putAll(driverOnly);
      List<Map<String, Object>> params = nodes(arrow, "params");
      for (int at = 0; at < params.size(); at++) bind(params.get(at), at < args.length ? args[at] : null, scope);
      return evaluate(node(arrow, "body"), scope);
    }

    boolean test(Object... args) {
      return (Boolean) call(args);
    }

    Iterator<Object> iterate(Object... args) {
      return Values.list(call(args)).iterator();
    }
  }

  static Object evaluate(Map<String, Object> node, Map<String, Object> scope) {
    return switch ((String) node.get("type")) {
      case "Literal" -> Values.fromJson(node.get("value"));
      case "Identifier" -> variable((String) node.get("name"), scope);
      case "ArrayExpression" -> Values.array(all(node, "elements", scope));
      case "ObjectExpression" -> object(node, scope);
      case "ArrowFunctionExpression" -> new Closure(node, scope);
      case "AwaitExpression" -> child(node, "argument", scope);
      case "ChainExpression" -> child(node, "expression", scope);
      case "BlockStatement" -> block(node, scope);
      case "ConditionalExpression" -> child(node, (Boolean) child(node, "test", scope) ? "consequent" : "alternate", scope);
      case "LogicalExpression" -> logical(node, scope);
      case "BinaryExpression" ->
          Values.binary((String) node.get("operator"), child(node, "left", scope), child(node, "right", scope));
      case "UnaryExpression" -> Values.unary((String) node.get("operator"), child(node, "argument", scope));
      case "MemberExpression" -> Values.member(child(node, "object", scope), property(node, scope));
      case "CallExpression" -> call(node, scope);
      default -> throw new Unsupported((String) node.get("type"));
    };
  }

  private static Object variable(String name, Map<String, Object> scope) {
    if (!scope.containsKey(name) && !name.equals("undefined")) throw new Unsupported("variable " + name);
    return scope.get(name);
  }

  private static void bind(Map<String, Object> pattern, Object value, Map<String, Object> scope) {
    switch ((String) pattern.get("type")) {
      case "Identifier" -> scope.put((String) pattern.get("name"), Values.unwrap(value));
      case "AssignmentPattern" ->
          bind(node(pattern, "left"), Values.unwrap(value) == null ? child(pattern, "right", scope) : value, scope);
      case "ArrayPattern" -> {
        Iterator<Object> values = Values.list(value).iterator();
        for (Map<String, Object> element : nodes(pattern, "elements")) bind(element, values.next(), scope);
      }
      default -> throw new Unsupported((String) pattern.get("type"));
    }
  }

  /** A function's body: declarations, calls, `if` with one statement, and `return`. */
  private static Object block(Map<String, Object> block, Map<String, Object> scope) {
    for (Map<String, Object> statement : nodes(block, "body")) {
      if (statement.get("type").equals("IfStatement"))
        statement = node(statement, (Boolean) child(statement, "test", scope) ? "consequent" : "alternate");
      if (statement == null) continue;
      switch ((String) statement.get("type")) {
        case "ReturnStatement" -> {
          return child(statement, "argument", scope);
        }
        case "ExpressionStatement" -> child(statement, "expression", scope);
        case "VariableDeclaration" ->
            nodes(statement, "declarations").forEach(one -> bind(node(one, "id"), child(one, "init", scope), scope));
        default -> throw new Unsupported((String) statement.get("type"));
      }
    }
    return null;
  }

  private static Object logical(Map<String, Object> node, Map<String, Object> scope) {
    Object left = child(node, "left", scope);
    boolean decided = node.get("operator").equals("??") ? left != null : left.equals(node.get("operator").equals("||"));
    return decided ? left : child(node, "right", scope);
  }

  private static Object object(Map<String, Object> node, Map<String, Object> scope) {
    Map<String, Object> object = new HashMap<>();
    for (Map<String, Object> property : nodes(node, "properties"))
      object.put((String) node(property, "key").get("name"), child(property, "value", scope));
    return object;
  }

  private static Object call(Map<String, Object> node, Map<String, Object> scope) {
    Map<String, Object> callee = node(node, "callee");
    if (callee.get("type").equals("MemberExpression")) {
      Object target = child(callee, "object", scope);
      return Main.invoke(target, (String) property(callee, scope), new Arguments(all(node, "arguments", scope)));
    }
    List<Object> args = all(node, "arguments", scope);
    if (callee.get("name") instanceof String name && !scope.containsKey(name)) return Values.helper(name, args);
    return ((Closure) evaluate(callee, scope)).call(args.toArray());
  }

  private static Object property(Map<String, Object> member, Map<String, Object> scope) {
    return (Boolean) member.get("computed") ? child(member, "property", scope) : node(member, "property").get("name");
  }

  private static List<Object> all(Map<String, Object> node, String field, Map<String, Object> scope) {
    List<Object> values = new ArrayList<>();
    for (Map<String, Object> item : nodes(node, field)) {
      if (item.get("type").equals("SpreadElement")) values.addAll(Values.list(child(item, "argument", scope)));
      else values.add(evaluate(item, scope));
    }
    return values;
  }

  private static Object child(Map<String, Object> node, String field, Map<String, Object> scope) {
    return evaluate(node(node, field), scope);
  }

  private static Map<String, Object> node(Map<String, Object> node, String field) {
    return (Map<String, Object>) node.get(field);
  }

  private static List<Map<String, Object>> nodes(Map<String, Object> node, String field) {
    return (List<Map<String, Object>>) node.get(field);
  }
}
