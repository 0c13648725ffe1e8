# Evaluates the module offline, with stand-ins for the little that it uses of nixpkgs and home-manager.
let
  lib = {
    inherit (builtins) concatStringsSep;
    importTOML = path: builtins.fromTOML (builtins.readFile path);
    cleanSource = toString;
    mkOption = option: option;
    mkEnableOption = _: { default = false; };
    mkIf = condition: value: lib.optionalAttrs condition value;
    optionalAttrs = condition: value: if condition then value else { };
    types = { package = null; str = null; nullOr = type: type; };
  };
  name = "gemini-otel-interceptor";
  evaluate = isDarwin: given:
    let
      pkgs = {
        stdenv.hostPlatform = { inherit isDarwin; };
        rustPlatform.buildRustPackage = package: "/store/${package.pname}-${package.version}";
        formats.toml = _: { type = null; generate = _: settings: assert settings.owner_only; "/store/port-${toString settings.port}.toml"; };
      };
      module = import ../config/home-manager.nix { inherit config lib pkgs; };
      defaults = builtins.mapAttrs (_: option: option.default) module.options.services.${name};
      config = { xdg.configHome = "/home/me/.config"; services.${name} = defaults // given; };
    in
    module.config;
  enabled = { enable = true; settings.port = 5000; };
  linux = evaluate false enabled;
  mac = evaluate true enabled;
  program = "/store/${name}-${(lib.importTOML ../Cargo.toml).package.version}/bin/${name}";
in
assert evaluate false { } == { };
assert linux.systemd.user.services.${name}.Service.ExecStart == "${program} --config=/store/port-5000.toml";
assert builtins.attrNames linux.home.file == [ "/home/me/.config/${name}/config.toml" ];
assert mac.launchd.agents.${name}.enable && !linux.launchd.agents.${name}.enable;
builtins.deepSeq [ linux mac ] "the module evaluates"
